// The pass from files to listings: a device verifies its files, and each object that it reports is looked for in its
// listing.
import { type ObjectRow, placementOf } from '#catalog';
import { exists } from '#catalog/merge';
import { deletedRow, infoOf, Placement, rowOf } from '#objects';
import { type AuditedObject, MAX_LOOKED_ROWS, type ObjectName, type ReplyOf } from '#protocol';
import { forEachLimited } from '#runtime';
import { plural } from '#tracing/words';
import {
  batchesOf,
  type Budget,
  checkEach,
  type Job,
  soundAmong,
  type Step,
  type StepResult,
} from './job.js';
import { reconcile } from './reconcile.js';
import { accountsFor } from './verdict.js';

const WALK_TIMEOUT_MS = 300_000;
const PARALLEL_LOOKS = 16;

/**
 * The device's reports that are checked against the listing. Every acknowledged write has reached one of a read quorum,
 * so the other primaries' reports need not be.
 */
function spokenFor({ context, device }: Job, sightings: readonly AuditedObject[]): AuditedObject[] {
  const topology = context.topology.current;
  return batchesOf(sightings, Infinity, ({ key }) => `${key.policy} ${key.partition}`).flatMap((batch) => {
    const { key } = batch[0];
    if (!topology.policy(key.policy)) return [];
    const ring = topology.ring(key.policy);
    const inPlace = batch.filter(({ key: { hash } }) => ring.partitionOf(hash) === key.partition);
    if (inPlace.length === 0) return [];
    const { primaries, readQuorum } = new Placement(topology, key);
    const homes = primaries.map(({ id }) => id);
    return soundAmong(context, homes).indexOf(device) < readQuorum ? inPlace : [];
  });
}

/**
 * Those of one container's objects that its listing does not seem to account for. One replica's answer is enough here,
 * since the catalog spreads whatever one of them has.
 */
async function doubtful(
  { context, txn }: Job,
  batch: readonly [AuditedObject, ...AuditedObject[]],
): Promise<AuditedObject[]> {
  const { account, container } = nameIn(batch[0]);
  const key = { account, container };
  const homes = soundAmong(context, placementOf(context.topology.current, key).homes);
  const device = homes[Math.floor(context.random.fraction() * homes.length)];
  if (!device) return [...batch];
  const look = (wanted: { row: string } | { rows: string[] }): Promise<ReplyOf<'catalog.look'> | undefined> =>
    context.callDevice(device, 'catalog.look', { device, key, ...wanted }, { txn }).catch(() => undefined);
  const names = batch.map((scanned) => nameIn(scanned).object);
  const answer = await look({ rows: names });
  if (!answer) return [...batch];
  const rows = new Map(answer.rows?.map((row) => [row.name, row]));
  const unanswered = new Set<string>();
  // A process of the first release tells of one row at a time.
  await forEachLimited(answer.rows ? [] : names, PARALLEL_LOOKS, async (name) => {
    const own = await look({ row: name });
    if (own?.row) rows.set(name, own.row);
    if (!own) unanswered.add(name);
  });
  return batch.filter((scanned) => {
    const seen = rowIn(scanned);
    const isListed = (seen.deleted || exists(answer.header)) && accountsFor(rows.get(seen.name), seen);
    return !isListed || unanswered.has(seen.name);
  });
}

export function nameIn(scanned: AuditedObject): ObjectName {
  return 'object' in scanned ? scanned.object.name : scanned.name;
}

export function rowIn(scanned: AuditedObject): ObjectRow {
  return 'object' in scanned
    ? rowOf(infoOf(scanned.object, scanned.meta ?? undefined, scanned.key.policy))
    : deletedRow(scanned.name, scanned.deleted);
}

async function checkListed(job: Job, sightings: readonly AuditedObject[]): Promise<void> {
  job.tally.rows += sightings.length;
  const batches = batchesOf(sightings, MAX_LOOKED_ROWS, (scanned) => {
    const { account, container } = nameIn(scanned);
    return `${account}/${container}`;
  });
  const doubts: AuditedObject[] = [];
  await checkEach(job, batches, async (batch) => void doubts.push(...(await doubtful(job, batch))));
  await checkEach(job, doubts, (scanned) =>
    reconcile(job, nameIn(scanned), 'object' in scanned ? scanned.key.policy : undefined),
  );
}

/** Has the device check its next files. */
export function walk(
  { context, device, txn }: Job,
  after: string | null,
  budget: Budget,
  quorumUnder?: number,
): Promise<ReplyOf<'audit.walk'>> {
  const request = {
    device,
    after,
    maxFiles: budget.files,
    maxBytes: budget.bytes,
    maxPacked: budget.packed,
    quorumUnder,
  };
  return context.callDevice(device, 'audit.walk', request, { txn, timeoutMs: WALK_TIMEOUT_MS });
}

/** One step of a walk, which sees that what the files hold is listed. A null cursor takes a sample. */
export async function scrub(job: Job, after: string | null, budget: Budget): Promise<StepResult> {
  const { context, tally, trace, device } = job;
  const { version, devices } = context.topology.current;
  // While every device is sound, each can tell by the ring alone which of its reports `spokenFor` would drop.
  const areSound =
    soundAmong(
      context,
      devices.map(({ id }) => id),
    ).length === devices.length;
  const found = await walk(job, after, budget, areSound ? version : undefined);
  for (const count of ['files', 'quarantined', 'unreadable', 'odd'] as const) tally[count] += found[count];
  tally.bytes += found.bytesRead;
  if (found.quarantined > 0)
    trace?.note(`moved ${plural(found.quarantined, 'damaged file')} to quarantine`, device);
  if (found.unreadable > 0) trace?.note(`could not read ${plural(found.unreadable, 'file')}`, device);
  await checkListed(job, spokenFor(job, found.sightings));
  const { next, progress, busy, spent = { files: found.files, bytes: found.bytesRead } } = found;
  return { next, progress, busy, spent };
}

/** The same walk without the objects' data. */
export const relist: Step = (job, cursor, budget) => scrub(job, cursor, { ...budget, bytes: 0 });
