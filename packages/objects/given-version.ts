// Writes whose version the caller has chosen. Such a write does not look the name up. It succeeds even if a later
// version has replaced it already, and it may be repeated, or sent by several writers at once. The caller must ensure:
//
// - One version of a name always has the same content.
// - To replace a version, it takes one from `justAfter` or `nextVersion`. A migration's copy takes the successor.
// - It has looked the name up within the reclaim age, since no tombstone is left afterwards to stop a late write.
import { type Catalog, type ContainerInfo, Replicas } from '#catalog';
import { isReport } from '#catalog/merge';
import { type Holding, isLockable, type ObjectName, pathOf, StoreError, Version } from '#protocol';
import type { Operation } from './core.js';
import { listWrite } from './listing.js';
import { deletedRow, floorOf } from './lookup.js';
import { Placement } from './placement.js';
import type { GivenVersion, ObjectWriteOptions } from './types.js';
import { selectForUpdate, writeUpdate } from './update.js';
import type { WriteTarget } from './write-quorum.js';

export function checkGivenVersion(name: ObjectName, { version }: GivenVersion): void {
  if (!Version.safeParse(version).success)
    throw new StoreError('bad-request', `${pathOf(name)} was given a version that is not valid`);
}

/**
 * Refuses a version that only the listing knows to be deleted: its tombstone was reclaimed early, or lies in the policy
 * of an earlier container of this name. Call it once the uploads are open, because they hold off any further reclaim.
 */
export async function expectUndeleted(
  operation: Operation,
  name: ObjectName,
  { version }: GivenVersion,
  info: ContainerInfo,
): Promise<void> {
  if (version > floorOf(operation, info)) return;
  const { core, txn } = operation;
  const { account, container } = name;
  const { row } = await new Replicas(core.context, txn, { account, container }).read(name.object);
  if (row && !isReport(row) && row.deleted && row.version >= version)
    throw new StoreError('conflict', `${pathOf(name)}, which was deleted after version ${version}`);
}

/** What a write learned of its name from the devices that it selected. */
export interface Sighting {
  placement: Placement;
  container: ContainerInfo;
  targets: readonly WriteTarget[];
  holdings: readonly Holding[];
}

/**
 * Whether the name may have had another write since the caller looked. It is true too if the devices cannot tell:
 * during a migration, or with too few primaries among them. `epoch` is the container's when the row was stored.
 */
export function mayHaveChanged({ version, seen }: GivenVersion, sighting: Sighting, epoch: Version): boolean {
  const { placement, container, targets, holdings } = sighting;
  if (container.migration || container.epoch !== epoch) return true;
  if (targets.filter(({ primary }) => primary).length < placement.primaryWriteQuorum) return true;
  return holdings
    .flatMap(({ archives, tombstone, meta, lost }) => [
      ...archives.map((held) => held.version),
      tombstone,
      meta,
      lost,
    ])
    .some((held) => held !== null && held > seen && held !== version);
}

/** `ObjectStore.deleteAt`. It says whether the name may have changed. */
export async function deleteObjectAt(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  at: GivenVersion,
  options?: ObjectWriteOptions,
): Promise<boolean> {
  if (isLockable(name))
    throw new StoreError(
      'bad-request',
      `${pathOf(name)} may be locked, so only a conditional DELETE removes it`,
    );
  checkGivenVersion(name, at);
  const container = await catalog.container(operation.txn, name);
  const placement = Placement.of(operation.core.context.topology.current, container.policy, name);
  const ready = await selectForUpdate(operation, placement, name);
  const { version } = at;
  const { account, container: parent, object } = name;
  const holders = await writeUpdate(operation, placement, ready, {
    tombstone: { name: { account, container: parent, object }, version },
  });
  const written = { name, row: deletedRow(name, version), container, holders };
  const epoch = await listWrite(operation.txn, catalog, written, options);
  return mayHaveChanged(at, { ...ready, placement, container }, epoch);
}
