// The proxy's part in keeping a PUT or DELETE from removing a locked version. The proxy refuses what it can see to be
// locked, and hands that lock to the devices, so that a wrong clock here or on one of them ends nothing.
import type { Catalog, ContainerInfo } from '#catalog';
import {
  type BoundLock,
  expectRemovable,
  isLockable,
  lockFingerprint,
  lockOf,
  mergeLocks,
  type ObjectName,
  pathOf,
  StoreError,
  type WriteGuard,
} from '#protocol';
import type { Operation } from './core.js';
import type { Lookup } from './lookup.js';
import { lookUpOtherPolicies } from './rivals.js';
import type { DeleteOptions } from './types.js';

/** What the devices must check for a write that replaces what `before` found. It throws if the proxy can tell already. */
export function guardFor(
  { core }: Operation,
  name: ObjectName,
  before: Lookup | undefined,
  { notBefore, bypassGovernance }: DeleteOptions,
): WriteGuard | undefined {
  if (!isLockable(name)) return notBefore === undefined ? undefined : { notBefore };
  if (before && (before.state === 'unsure' || !before.hasQuorum))
    throw new StoreError('unavailable', pathOf(name));
  const lock = before?.current && lockOf(before.current.found.object, before.current.meta);
  if (lock) expectRemovable(name, lock, { now: core.context.clock.now(), bypassGovernance });
  return { notBefore, lock, bypassGovernance };
}

/**
 * Runs between the footers and the commit. During a migration, the lock may have been changed in a policy that this
 * write's devices do not see. That change looks for this write in turn, so at least one of them finds the other.
 */
export async function expectSameLock(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  { opened, lock }: { opened: ContainerInfo; lock: BoundLock },
): Promise<void> {
  const now = await catalog.container(operation.txn, name, { fresh: true });
  for (const { meta } of await lookUpOtherPolicies(operation, name, { opened, now }))
    if (lockFingerprint(mergeLocks(lock, meta?.lock)) !== lockFingerprint(lock))
      throw new StoreError('contended', pathOf(name));
}
