// Puts one name's listing row right after a pass has found it in doubt. It asks every device before it changes
// anything, and records a loss before it removes the row of an object that was never deleted.
import {
  bucketOfHidden,
  type ContainerInfo,
  doubtSettings,
  type ObjectRow,
  recordLoss,
  Replicas,
  RESTORED,
  withdrawLoss,
} from '#catalog';
import {
  deletedRow,
  lookUpIn,
  type Operation,
  Placement,
  policiesOf,
  quorumLookup,
  type QuorumLookup,
} from '#objects';
import {
  isFault,
  latest,
  logFieldsOf,
  type ObjectName,
  pathOf,
  StoreError,
  successorOf,
  timestampOf,
  type Version,
} from '#protocol';
import { untraced } from '#runtime';
import { DEFAULT_TUNING } from '#settings';
import { type Job, leaveUndecided } from './job.js';
import { correction, isSurelyGone } from './verdict.js';

export const operationOf = ({ core, txn }: Job): Operation => ({ core, txn, trace: untraced });

export function askEveryone(job: Job, policy: number, name: ObjectName): Promise<QuorumLookup> {
  return quorumLookup(operationOf(job), Placement.of(job.context.topology.current, policy, name), {
    everyone: true,
  });
}

function noteStray({ context, tally }: Job, name: ObjectName, policy: number, reason: string): void {
  tally.strays++;
  context.log.warn({ object: pathOf(name), policy, reason }, 'no client can reach an object');
}

/** Makes the container's record again if the catalog has never heard of it. A deleted one stays deleted. */
async function restoreContainer(job: Job, name: ObjectName, policy: number): Promise<boolean> {
  const { context, catalog, txn } = job;
  const { account, container } = name;
  const { verdict, hasQuorum } = await askEveryone(job, policy, name);
  if (!hasQuorum) throw new StoreError('unavailable', pathOf(name));
  if (verdict.kind !== 'found') return false;
  const seed = { created: verdict.version, policy, metadata: { [RESTORED]: 'yes' } };
  if (await catalog.restoreContainer(txn, name, seed)) {
    job.tally.containers++;
    context.log.warn(logFieldsOf(name), 'restored a lost container, without its metadata and ACLs');
    return true;
  }
  const { header } = await new Replicas(context, txn, { account, container }).read();
  if (header.life.state !== 'deleted') return true;
  noteStray(job, name, policy, 'its container is deleted');
  return false;
}

/** A restored container with objects in two policies was being migrated, and must be read in both again. */
async function resumeMigration(
  job: Job,
  name: ObjectName,
  info: ContainerInfo,
  from: number,
): Promise<ContainerInfo> {
  if ((await askEveryone(job, from, name)).verdict.kind !== 'found') return info;
  if (info.metadata[RESTORED] && !info.migration) {
    const { policy } = info;
    return job.catalog.setPolicy(job.txn, name, { policy, migration: { from, to: policy } });
  }
  noteStray(job, name, from, 'its container has another policy');
  return info;
}

/**
 * Makes sure that a listed object is gone. A row is stored only after its commit, so no write in flight can explain
 * one without archives. But repair or a migration may carry the archives past a lookup, so there are two rounds over
 * all policies, with nothing changing meanwhile.
 *
 * The result is undefined unless the object is gone. `deleted` is then its latest tombstone, if it has one.
 */
async function confirmGone(
  job: Job,
  name: ObjectName,
  container: ContainerInfo,
): Promise<{ deleted: Version } | undefined> {
  const { context, catalog, txn } = job;
  const topology = context.topology.current;
  let deleted = '';
  for (const { index } of [...topology.policies, ...topology.policies]) {
    const seen = await askEveryone(job, index, name);
    if (!isSurelyGone(seen)) return undefined;
    deleted = latest([deleted, seen.verdict.version]);
  }
  const { epoch } = await catalog.container(txn, name, { fresh: true });
  const isBehind = context.directory.members().some(({ beat }) => beat.topologyVersion > topology.version);
  const isCalm = epoch === container.epoch && context.topology.current === topology && !isBehind;
  return isCalm ? { deleted } : undefined;
}

/** Records a lost object. This must come before the removal of its row, which is the last trace of it. */
async function reportLoss(job: Job, name: ObjectName, row: ObjectRow): Promise<void> {
  const { context, txn, tally, tuning = DEFAULT_TUNING } = job;
  const age = context.clock.now() / 1000 - Number(timestampOf(row.version));
  const certain = age < tuning.current.reclaimSeconds;
  await recordLoss(context, txn, name, row, certain);
  tally.lost++;
  job.trace?.note('lists an object that is lost. `apus audit --lost` names it', job.device);
  context.log.warn(
    { object: pathOf(name, row.extra.version_id), size: row.size, etag: row.etag, certain },
    'an object is lost: it has no archive, and no tombstone shows that it was deleted',
  );
}

/**
 * A catalog that has missed the row of a bucket's settings, as one from a backup has, may also have missed the settings
 * in the bucket's header, or the whole bucket.
 */
async function recallSettings(
  job: Job,
  name: ObjectName,
  { version }: ObjectRow,
  policy: number,
): Promise<void> {
  const { context, catalog, txn } = job;
  const bucket = bucketOfHidden('settings', name);
  if (!bucket) return;
  const seed = { created: version, policy, metadata: { [RESTORED]: 'yes' } };
  if (await catalog.restoreContainer(txn, bucket, seed)) job.tally.containers++;
  await doubtSettings(new Replicas(context, txn, bucket));
}

async function store(
  job: Job,
  name: ObjectName,
  row: ObjectRow,
  { epoch, policy }: ContainerInfo,
): Promise<void> {
  if (!row.deleted) await recallSettings(job, name, row, policy);
  if ((await job.catalog.recordObject(job.txn, name, row, epoch, [])) === 'stale')
    throw new StoreError('contended', pathOf(name));
  job.tally[row.deleted ? 'ghosts' : 'relisted']++;
  if (row.deleted) job.context.log.warn({ object: pathOf(name) }, 'removed a ghost from a listing');
}

/** Makes one name's row agree with its archives, which were seen under the policy `seenIn`. */
export async function reconcile(job: Job, name: ObjectName, seenIn?: number): Promise<void> {
  const { catalog, txn } = job;
  const readContainer = (): Promise<ContainerInfo> => catalog.container(txn, name, { fresh: true });
  let container = await readContainer().catch(async (error: unknown) => {
    if (!isFault(error, 'no-container')) throw error;
    return seenIn !== undefined && (await restoreContainer(job, name, seenIn)) ? readContainer() : undefined;
  });
  if (!container) return;
  if (seenIn !== undefined && !policiesOf(container).includes(seenIn))
    container = await resumeMigration(job, name, container, seenIn);

  // The row is read first, so that whatever it lists was on the disks before they are asked.
  const row = await catalog.rawRow(txn, name);
  const lookup = await lookUpIn(operationOf(job), container, name, { everyone: true });
  const wanted = correction(name, row, lookup);
  if (wanted === 'suspect') {
    const gone = await confirmGone(job, name, container);
    if (gone && gone.deleted < row!.version) await reportLoss(job, name, row!);
    if (gone) await store(job, name, deletedRow(name, row!.version), container);
    else leaveUndecided(job);
    return;
  }
  if (wanted) await store(job, name, wanted, container);
  else if (lookup.state === 'unsure') {
    leaveUndecided(job);
    if (row && lookup.newest >= row.version) job.tally.damaged++;
  }
  // No archive has the version of a row that was listed again, so every search of the rows comes by here.
  const hasTurnedUp = lookup.current && (wanted ?? row)?.version === successorOf(lookup.current.info.version);
  if (hasTurnedUp) await withdrawLoss(job.context, txn, name);
}
