import type { Catalog, ContainerInfo, ObjectRow } from '#listings';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import type { DeviceId } from '#ring';

const MAX_ATTEMPTS = 3;

/** Lists a write. If the container has moved on meanwhile, the write counts only where readers still look. */
export async function listWrite(
  txn: string,
  catalog: Catalog,
  written: { name: ObjectName; row: ObjectRow; container: ContainerInfo; holders: readonly DeviceId[] },
): Promise<void> {
  const { name, row, container, holders } = written;
  let { epoch } = container;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    if ((await catalog.recordObject(txn, name, row, epoch, holders)) !== 'stale') return;
    const now = await catalog.container(txn, name, { fresh: true });
    // A policy that a migration is emptying will not do: its pass may have gone by this name already.
    if (now.policy !== container.policy) break;
    epoch = now.epoch;
  }
  throw new StoreError('in-doubt', `${pathOf(name)}, whose container changed its policy meanwhile`);
}
