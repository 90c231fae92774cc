// Changes a version's lock by a `.meta` record, which leaves the headers, Last-Modified and the listing as they are. A
// majority of the primaries must take it, as they must a delete intent, so of the two at most one succeeds.
import type { Catalog } from '#catalog';
import {
  changedLock,
  expectChangeable,
  isFault,
  justAfter,
  latest,
  type LockChange,
  lockOf,
  mergeMeta,
  type MetaRecord,
  nextVersion,
  type ObjectName,
  pathOf,
  StoreError,
} from '#protocol';
import type { Operation } from './core.js';
import { checkLockChange } from './limits.js';
import { takesWrites } from './listing.js';
import { infoOf, liveIn, type Lookup, lookUp } from './lookup.js';
import { Placement } from './placement.js';
import { expectNoRival, retryContended } from './rivals.js';
import type { LockOptions, ObjectInfo } from './types.js';
import { selectForUpdate, writeUpdate } from './update.js';

/** The record that makes the change. It repeats the latest POST, so that devices can store it as it is. */
function recordFor(
  { core: { context } }: Operation,
  { found: { object }, meta }: NonNullable<Lookup['current']>,
  change: LockChange,
  bypassGovernance: boolean | undefined,
): MetaRecord {
  const before = lockOf(object, meta);
  expectChangeable(object.name, before, change, { now: context.clock.now(), bypassGovernance });
  const version = nextVersion(context, latest([before.governance.version, before.hold.version]));
  const record = {
    name: object.name,
    version: justAfter(context, latest([object.version, meta?.version])),
    posted: '',
    headers: {},
    contentType: null,
    lock: changedLock(before, change, { version, bypassGovernance }),
  };
  return mergeMeta(record, meta);
}

/** Checks that a migration has neither left the change behind, nor hidden a rival from it in the other policy. */
async function confirm(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  before: Lookup,
): Promise<void> {
  const { container: opened, settled } = before;
  try {
    const now = await catalog.container(operation.txn, name, { fresh: true });
    if (!takesWrites(now, opened.policy)) throw new StoreError('contended', pathOf(name));
    await expectNoRival(operation, name, { opened, now }, settled);
  } catch (error) {
    // A client takes `unavailable` to mean that nothing was stored.
    throw isFault(error, 'unavailable') ? new StoreError('in-doubt', pathOf(name), error) : error;
  }
}

/** `ObjectStore.setLock`. An attempt that a rival has blocked may have reached some devices, and is safe to repeat. */
export function setLock(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  change: LockChange,
  { only, bypassGovernance }: LockOptions = {},
): Promise<ObjectInfo> {
  const { context } = operation.core;
  checkLockChange(name, change);
  return retryContended(context, async () => {
    const before = await lookUp(operation, catalog, name, { everyone: true });
    if (!before.hasQuorum) throw new StoreError('unavailable', pathOf(name));
    const current = liveIn(before, name);
    const { info, found } = current;
    if (only && !only(info)) throw new StoreError('precondition-failed', pathOf(name));
    const meta = recordFor(operation, current, change, bypassGovernance);

    const placement = Placement.of(context.topology.current, before.container.policy, name);
    const ready = await selectForUpdate(operation, placement, name, { conditional: true });
    if (ready.deleting) throw new StoreError('contended', pathOf(name));
    const locks = { ...change, bypassGovernance };
    await writeUpdate(operation, placement, ready, { meta, target: info.version, locks });
    await confirm(operation, catalog, name, before);
    return infoOf(found.object, meta, info.policy);
  });
}
