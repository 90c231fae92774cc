// The pass from files to listings: a device verifies its files, and each object that it reports is looked for in its
// listing.
import { type ObjectRow, placementOf } from '#catalog';
import { exists } from '#catalog/merge';
import { deletedRow, infoOf, Placement, rowOf } from '#objects';
import type { ObjectName, ReplyOf, AuditedObject } from '#protocol';
import { type Budget, checkEach, type Job, soundAmong, type Step, type StepResult } from './job.js';
import { reconcile } from './reconcile.js';
import { accountsFor } from './verdict.js';

const WALK_TIMEOUT_MS = 300_000;

/**
 * Whether this device's report of the object is checked against the listing. Every acknowledged write has reached one
 * of a read quorum, so the other primaries' reports need not be.
 */
function speaksFor({ context, device }: Job, { key }: AuditedObject): boolean {
  const topology = context.topology.current;
  if (!topology.policy(key.policy) || key.partition !== topology.ring(key.policy).partitionOf(key.hash))
    return false;
  const { primaries, readQuorum } = new Placement(topology, key);
  const homes = primaries.map(({ id }) => id);
  return soundAmong(context, homes).indexOf(device) < readQuorum;
}

/** One replica's answer is enough here, since the catalog spreads whatever one of them has. */
async function seemsListed({ context, txn }: Job, name: ObjectName, seen: ObjectRow): Promise<boolean> {
  const key = { account: name.account, container: name.container };
  const homes = soundAmong(context, placementOf(context.topology.current, key).homes);
  const device = homes[Math.floor(context.random.fraction() * homes.length)];
  if (!device) return false;
  return context.callDevice(device, 'catalog.look', { device, key, row: name.object }, { txn }).then(
    ({ header, row }) => (seen.deleted || exists(header)) && accountsFor(row, seen),
    () => false,
  );
}

export function nameIn(scanned: AuditedObject): ObjectName {
  return 'object' in scanned ? scanned.object.name : scanned.name;
}

export function rowIn(scanned: AuditedObject): ObjectRow {
  return 'object' in scanned
    ? rowOf(infoOf(scanned.object, scanned.meta ?? undefined, scanned.key.policy))
    : deletedRow(scanned.name, scanned.deleted);
}

async function checkListed(job: Job, scanned: AuditedObject): Promise<void> {
  const [name, seen] = [nameIn(scanned), rowIn(scanned)];
  job.tally.rows++;
  if (!(await seemsListed(job, name, seen)))
    await reconcile(job, name, seen.deleted ? undefined : scanned.key.policy);
}

/** Has the device check its next files. */
export function walk(
  { context, device, txn }: Job,
  after: string | null,
  budget: Budget,
): Promise<ReplyOf<'audit.walk'>> {
  const request = { device, after, maxFiles: budget.files, maxBytes: budget.bytes };
  return context.callDevice(device, 'audit.walk', request, { txn, timeoutMs: WALK_TIMEOUT_MS });
}

/** One step of a walk, which sees that what the files hold is listed. A null cursor takes a sample. */
export async function scrub(job: Job, after: string | null, budget: Budget): Promise<StepResult> {
  const { tally } = job;
  const found = await walk(job, after, budget);
  for (const count of ['files', 'quarantined', 'unreadable', 'odd'] as const) tally[count] += found[count];
  tally.bytes += found.bytesRead;
  const sightings = found.sightings.filter((scanned) => speaksFor(job, scanned));
  await checkEach(job, sightings, (scanned) => checkListed(job, scanned));
  const { next, progress, busy } = found;
  return { next, progress, busy, spent: { files: found.files, bytes: found.bytesRead } };
}

/** The same walk without the objects' data. */
export const relist: Step = (job, cursor, budget) => scrub(job, cursor, { ...budget, bytes: 0 });
