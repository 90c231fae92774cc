// Stores the row of a PUT, POST or DELETE in the container's listing, and checks that a migration has not left the
// write behind in a policy that nobody reads.
import type { Catalog, ContainerInfo, ObjectRow } from '#catalog';
import { type ObjectName, pathOf, StoreError, type Version } from '#protocol';
import type { DeviceId } from '#ring';
import type { ObjectWriteOptions } from './types.js';

const MAX_ATTEMPTS = 3;

/** Whether a write to `policy` will be read: a migration that is not sealed has yet to make its last search. */
export function takesWrites({ policy: current, migration }: ContainerInfo, policy: number): boolean {
  return policy === current || (policy === migration?.from && !migration.sealed);
}

/**
 * Lists a write, and gives the container's epoch as it was then. If the container's policy has changed meanwhile, the
 * write counts only where readers still look.
 */
export async function listWrite(
  txn: string,
  catalog: Catalog,
  written: { name: ObjectName; row: ObjectRow; container: ContainerInfo; holders: readonly DeviceId[] },
  { mustList }: ObjectWriteOptions = {},
): Promise<Version> {
  const { name, row, container, holders } = written;
  let { epoch } = container;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const outcome = await catalog.recordObject(txn, name, row, epoch, holders);
    if (outcome === 'stored') return epoch;
    if (outcome === 'deferred' && mustList)
      throw new StoreError('in-doubt', `${pathOf(name)}, whose listing could not be reached`);
    // No majority has checked a deferred row's epoch. The cached container will do, since a migration waits for caches
    // to expire.
    const now = await catalog.container(txn, name, { fresh: outcome === 'stale' });
    if (!takesWrites(now, container.policy)) break;
    if (outcome === 'deferred') return now.epoch;
    epoch = now.epoch;
  }
  throw new StoreError('in-doubt', `${pathOf(name)}, whose container changed its policy meanwhile`);
}
