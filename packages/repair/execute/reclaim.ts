// Removes tombstones that no longer hide anything, a round at a time.
import { newestIn } from '#archive';
import { Replicas } from '#catalog';
import { isReport } from '#catalog/merge';
import { Placement } from '#objects';
import {
  isFault,
  latest,
  MAX_OBJECTS_PER_CALL,
  nextVersion,
  type PartitionKey,
  StoreError,
  type Version,
  versionTime,
} from '#protocol';
import { forEachLimited } from '#runtime';
import { callDevice } from '../call-device.js';
import type { ObjectDiff } from '../partition-diff.js';
import type { Reclaim } from '../plan.js';
import type { Scan } from '../scan.js';

const PARALLEL_REMOVALS = 4;

type Due = Reclaim & Pick<ObjectDiff, 'hash' | 'views'>;

/**
 * Whether the catalog has no use for the tombstone. A row that missed the delete is put right by it, and while a
 * container migrates it also hides archives of the other policy, which devices that are away may hold.
 */
async function isSpent(scan: Scan, partition: PartitionKey, { hash, holders }: Due): Promise<boolean> {
  const holder = holders.find(({ files }) => files.tombstone);
  if (!holder) return false;
  try {
    const request = { key: { ...partition, hash }, kind: 'tombstone' } as const;
    const { tombstone } = await callDevice(scan, holder.device, 'repair.marks', request);
    if (!tombstone?.name) return false;
    const { account, container, object } = tombstone.name;
    const { header, row } = await new Replicas(scan.context, scan.txn, { account, container }).read(object);
    const isStale = row && !isReport(row) && !row.deleted && row.version < tombstone.version;
    return !isStale && !header.placement.migration;
  } catch (error) {
    if (!isFault(error)) throw error;
    return false;
  }
}

/**
 * Whether the metadata may be the only record of a lock. While a container migrates, a change of a lock lies in one
 * policy, without an archive beside it, until the mover has merged it into the other.
 */
async function mayHoldLock(scan: Scan, partition: PartitionKey, { hash, holders }: Due): Promise<boolean> {
  const newest = latest(holders.map(({ files }) => files.meta));
  const holder = holders.find(({ files }) => files.meta === newest);
  if (!holder) return false;
  try {
    const request = { key: { ...partition, hash }, kind: 'meta' } as const;
    const { meta } = await callDevice(scan, holder.device, 'repair.marks', request);
    if (!meta?.lock) return false;
    const { account, container } = meta.name;
    const { header } = await new Replicas(scan.context, scan.txn, { account, container }).read();
    return !!header.placement.migration;
  } catch (error) {
    if (!isFault(error)) throw error;
    return true;
  }
}

/** Whether the tombstone and metadata are old enough to go even if no disk were short of room. */
function hasReclaimAge({ context, options }: Scan, { version, views }: Due): boolean {
  const reclaimMs = options.reclaimSeconds * 1000;
  return (
    context.clock.now() - versionTime(version) >= reclaimMs &&
    views.some(({ holding, ageMs }) => newestIn(holding) === version && ageMs >= reclaimMs)
  );
}

async function onlyThose(due: readonly Due[], passes: (one: Due) => Promise<boolean>): Promise<Due[]> {
  const passed: Due[] = [];
  await forEachLimited(due, PARALLEL_REMOVALS, async (one) => {
    if (await passes(one)) passed.push(one);
  });
  return passed;
}

/**
 * Runs one round of reclaim, and returns how many objects' files went. Every device that could hold the objects first
 * records the round, and says that it holds nothing that the tombstones still hide. A disk that was away can later be
 * recognised by its lack of that record.
 */
export async function reclaim(
  scan: Scan,
  partition: PartitionKey,
  diffs: readonly ObjectDiff[],
): Promise<number> {
  const { topology, options } = scan;
  const candidates = diffs
    .flatMap(({ hash, views, plan }) =>
      plan.actions.flatMap((action) => (action.kind === 'reclaim' ? [{ hash, views, ...action }] : [])),
    )
    .slice(0, MAX_OBJECTS_PER_CALL);
  if (!candidates[0]) return 0;
  const placement = Placement.ofPartition(topology, partition);
  const answered = candidates[0].views.map(({ device }) => device);
  const participants = scan.participants(placement, answered);
  if (!participants) throw new StoreError('conflict', 'a device has missed another round of reclaim');
  const excused = topology.devices.map(({ id }) => id).filter((id) => !participants.has(id));
  const isEarly = scan.tombstoneMs(placement) < options.reclaimSeconds * 1000;
  const attended = candidates.filter(({ holders }) =>
    holders.every(({ device }) => participants.has(device.id)),
  );
  const needsCatalog = (one: Due): boolean => excused.length > 0 || (isEarly && !hasReclaimAge(scan, one));
  const unasked = attended.filter((one) => !needsCatalog(one));
  const asked = attended.filter((one) => !unasked.includes(one));
  const spent = [...unasked, ...(await onlyThose(asked, (one) => isSpent(scan, partition, one)))];
  const due = await onlyThose(spent, async (one) => !(await mayHoldLock(scan, partition, one)));
  if (due.length === 0) return 0;

  const newest = latest(due.map(({ version }) => version));
  const earlier = [...scan.statuses.values()].map((witness) => witness.attended);
  const round = nextVersion(scan.context, latest([...earlier, newest]));
  const marks = due.map(({ hash, version, holders }): [string, Version, Version | null] => [
    hash,
    version,
    latest(holders.map(({ files }) => files.tombstone)) || null,
  ]);
  const replies = await Promise.all(
    answered
      .filter(({ id }) => participants.has(id))
      .map((device) =>
        callDevice(scan, device, 'repair.attend', {
          mount: scan.statuses.get(device.id)?.mount ?? '',
          round,
          marks,
        }),
      ),
  );

  const held = new Set(replies.flatMap((reply) => reply.held));
  const free = due.filter(({ hash }) => !held.has(hash));
  const floor = isEarly ? newest : undefined;
  const request = { topologyVersion: topology.version, why: 'reclaimed', round, excused, floor } as const;
  await forEachLimited(free, PARALLEL_REMOVALS, async ({ hash, holders }) => {
    await Promise.all(
      holders.map(({ device, files }) =>
        callDevice(scan, device, 'repair.remove', { ...request, key: { ...partition, hash }, files }),
      ),
    );
  });
  return free.length;
}
