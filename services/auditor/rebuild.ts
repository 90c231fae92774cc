// Rebuilds the catalog's lost partitions from the objects. They stay 503 until a whole walk has ended, so one that is
// cut short by a crash or a dead disk hides nothing, and is simply done again.
import {
  answeringDevices,
  askForLostPartitions,
  majorityOf,
  type ObjectRow,
  CatalogRestorer,
  unlessFault,
} from '#catalog';
import { labelOf } from '#catalog/merge';
import { Placement } from '#objects';
import {
  type ActorContext,
  lastRoundMissed,
  type ListingKey,
  mergeReclaims,
  type AuditedObject,
  StoreError,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import { forEachLimited } from '#runtime';
import { type Job, NO_FINDINGS, type Step } from './job.js';
import { FULL_SPEED } from './pace.js';
import { runPass } from './pass.js';
import { askEveryone } from './reconcile.js';
import { nameIn, rowIn, walk } from './walk.js';

const PARALLEL_DEVICES = 32;
const PARALLEL_CONTAINERS = 16;

/**
 * Throws if an acknowledged object may lie on none of the `walked` devices, yet on one that can come back. A disk that
 * is being filled has lost what it had, so it does not speak for the others.
 */
function expectEnough(
  { topology: { current: topology }, directory }: ActorContext,
  walked: ReadonlySet<DeviceId>,
): void {
  const missed = topology.devices.map(({ id }) => id).filter((id) => !walked.has(id));
  if (missed.length === 0) return;
  const speaks = (id: DeviceId): boolean => walked.has(id) && directory.owner(id)?.report.state === 'up';
  for (const { index: policy } of topology.policies) {
    for (let partition = 0; partition < topology.ring(policy).partitionCount; partition++) {
      const { primaries, otherDevices, coding } = Placement.ofPartition(topology, { policy, partition });
      const fewestCopies = Math.min(majorityOf(primaries.length), coding.width - coding.tolerance + 1);
      const blind = [...primaries, ...otherDevices].filter(({ id }) => !speaks(id));
      if (blind.length >= fewestCopies && blind.some(({ id }) => missed.includes(id)))
        throw new StoreError('unavailable', `the objects on ${missed.join(', ')}`);
    }
  }
}

/** Whether the other devices know that the object was deleted, by a tombstone or by having reclaimed it. */
async function isDeleted(job: Job, scanned: AuditedObject): Promise<boolean> {
  const { verdict, hasQuorum } = await askEveryone(job, scanned.key.policy, nameIn(scanned));
  if (verdict.kind === 'absent') return hasQuorum;
  return verdict.kind === 'deleted' && verdict.version >= rowIn(scanned).version;
}

/** The last round of reclaim, if the device has missed it. No tombstone may be left to beat what it holds from before. */
async function missedRound({ context: { directory, callDevice }, device, txn }: Job): Promise<Version> {
  const request = { device, key: { policy: 0, partition: 0 }, recheck: [] };
  const { witness } = await callDevice(device, 'repair.digest', request, { txn });
  return lastRoundMissed(mergeReclaims(witness, directory.reclaims), witness.attended);
}

/** A device that missed a DELETE still has its archive, which must bring no container back. */
async function findLive(job: Job, sightings: readonly AuditedObject[]): Promise<Version | undefined> {
  for (const scanned of sightings) if (!(await isDeleted(job, scanned))) return rowIn(scanned).version;
  return undefined;
}

/** Rows merge by version, so what every device reports is stored as it comes, and the tombstones among it win. */
async function restoreRows(
  job: Job,
  restorer: CatalogRestorer,
  key: ListingKey,
  sightings: AuditedObject[],
): Promise<void> {
  const rows: ObjectRow[] = sightings.filter((scanned) => 'deleted' in scanned).map(rowIn);
  for (const { index } of job.context.topology.current.policies) {
    const live = sightings.filter((scanned) => 'object' in scanned && scanned.key.policy === index);
    if (live.length === 0) continue;
    if (await restorer.admit(key, index, () => findLive(job, live))) rows.push(...live.map(rowIn));
  }
  await restorer.addRows(key, rows);
}

function restoring(restorer: CatalogRestorer): Step {
  return async (job, cursor, budget) => {
    const missed = await missedRound(job);
    const { sightings, unreadable, next, progress, files } = await walk(job, cursor, { ...budget, bytes: 0 });
    job.tally.unreadable += unreadable;
    const containers = new Map<string, { key: ListingKey; seen: AuditedObject[] }>();
    for (const scanned of sightings) {
      const { account, container } = nameIn(scanned);
      const key = { account, container };
      if (!restorer.isLost(key)) continue;
      if ('object' in scanned && scanned.object.version < missed && (await isDeleted(job, scanned))) continue;
      const group = containers.get(labelOf(key)) ?? { key, seen: [] };
      containers.set(labelOf(key), group);
      group.seen.push(scanned);
    }
    await forEachLimited(containers.values(), PARALLEL_CONTAINERS, ({ key, seen }) =>
      restoreRows(job, restorer, key, seen),
    );
    return { next, progress, busy: false, spent: { files, bytes: 0 } };
  };
}

/** Walks the devices, and returns those of which every file was seen. */
async function walkAll(
  job: Job,
  step: Step,
  devices: DeviceId[],
  signal?: AbortSignal,
): Promise<Set<DeviceId>> {
  const walked = new Set<DeviceId>();
  await forEachLimited(devices, PARALLEL_DEVICES, async (device) => {
    const own = { ...job, device, tally: { ...NO_FINDINGS } };
    const ended = await unlessFault(
      runPass(own, { title: 'rebuild', step, rates: () => FULL_SPEED, signal }),
    );
    if (ended && own.tally.unreadable === 0) walked.add(device);
  });
  return walked;
}

/** Does nothing unless a device reports lost partitions. Says whether one did, and throws what holds the rebuild up. */
export async function rebuildCatalog(job: Job, signal?: AbortSignal): Promise<boolean> {
  const { context, txn } = job;
  const topology = context.topology.current;
  const losses = await askForLostPartitions(context, txn);
  const partitions = [...new Set(losses.flatMap((loss) => loss.partitions))];
  if (partitions.length === 0) return false;
  const devices = answeringDevices(context);
  expectEnough(context, new Set(devices));

  const restorer = new CatalogRestorer(context, txn, new Set(partitions));
  try {
    await restorer.restoreFromAccounts();
    expectEnough(context, await walkAll(job, restoring(restorer), devices, signal));
    await restorer.restoreAccounts();
  } finally {
    job.tally.containers += restorer.containers;
  }
  // Under new rings, objects may have moved behind the walk.
  if (context.topology.current !== topology) throw new StoreError('contended', 'the rings');
  // A device that is not told fills from those that were, or asks for another rebuild.
  await forEachLimited(losses, PARALLEL_DEVICES, async ({ device, session }) => {
    await unlessFault(
      context.callDevice(device, 'catalog.rebuilt', { device, session, partitions }, { txn }),
    );
  });
  context.log.info(
    { partitions: partitions.length, containers: restorer.containers },
    'lost listings are rebuilt',
  );
  return true;
}
