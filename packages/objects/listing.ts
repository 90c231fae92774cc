// Stores the row of a PUT, POST or DELETE in the container's listing, and checks that a migration has not left the
// write behind in a policy that nobody reads.
import type { Catalog, ContainerInfo, ObjectRow } from '#catalog';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import type { DeviceId } from '#ring';

const MAX_ATTEMPTS = 3;

/** Whether a write to `policy` will be read: a migration that is not sealed has yet to make its last search. */
export function takesWrites({ policy: current, migration }: ContainerInfo, policy: number): boolean {
  return policy === current || (policy === migration?.from && !migration.sealed);
}

/** Lists a write. If the container's policy has changed meanwhile, the write counts only where readers still look. */
export async function listWrite(
  txn: string,
  catalog: Catalog,
  written: { name: ObjectName; row: ObjectRow; container: ContainerInfo; holders: readonly DeviceId[] },
): Promise<void> {
  const { name, row, container, holders } = written;
  let { epoch } = container;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const outcome = await catalog.recordObject(txn, name, row, epoch, holders);
    if (outcome === 'stored') return;
    // No majority has checked a deferred row's epoch. The cached container will do, since a migration waits for caches
    // to expire.
    const now = await catalog.container(txn, name, { fresh: outcome === 'stale' });
    if (!takesWrites(now, container.policy)) break;
    if (outcome === 'deferred') return;
    epoch = now.epoch;
  }
  throw new StoreError('in-doubt', `${pathOf(name)}, whose container changed its policy meanwhile`);
}
