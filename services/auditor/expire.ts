import { hasExpired, infoOf, writeUpdate, selectForUpdate, policiesOf, type QuorumLookup } from '#objects';
import { isFault, latest, type ObjectName, pathOf, StoreError } from '#protocol';
import { checkEach, type Job, type Step } from './job.js';
import { askEveryone, operationOf } from './reconcile.js';

/** A read may go by a single copy, but that may be the one that missed the POST which lifted the deadline. */
async function hearAll(job: Job, name: ObjectName, policies: readonly number[]): Promise<QuorumLookup[]> {
  const lookups: QuorumLookup[] = [];
  for (const policy of policies) lookups.push(await askEveryone(job, policy, name));
  if (lookups.some(({ witnessed }) => !witnessed)) throw new StoreError('unavailable', pathOf(name));
  return lookups;
}

const lastPostIn = (lookups: readonly QuorumLookup[]): string =>
  latest(lookups.map(({ meta }) => meta?.version));

/** Says whether it did. */
async function expireListed(job: Job, name: ObjectName, policies: readonly number[]): Promise<boolean> {
  const { context, objects, txn } = job;
  const lastPost = lastPostIn(await hearAll(job, name, policies));
  try {
    await objects.delete(
      txn,
      name,
      (info) => info.modified >= lastPost && hasExpired(info, context.clock.now()),
    );
    return true;
  } catch (error) {
    if (!isFault(error, 'not-found', 'precondition-failed')) throw error;
    return false;
  }
}

/** For an object that no DELETE reaches, since its container is gone or reads only `read`. Says whether it did. */
async function expireStray(job: Job, name: ObjectName, read: readonly number[]): Promise<boolean> {
  const { topology, clock } = job.context;
  const everywhere = topology.current.policies.map(({ index }) => index);
  const lookups = await hearAll(job, name, everywhere);
  const post = lookups.find(({ meta }) => meta?.version === lastPostIn(lookups))?.meta;
  let freed = false;
  for (const { placement, verdict } of lookups) {
    const policy = placement.policy.index;
    if (read.includes(policy) || verdict.kind !== 'found') continue;
    if (!hasExpired(infoOf(verdict.object, post, policy), clock.now())) continue;
    const operation = operationOf(job);
    // Of the object's own version, so that it ends nothing later, not even a migration's copy.
    const tombstone = { name, version: verdict.version };
    await writeUpdate(operation, placement, await selectForUpdate(operation, placement, name), { tombstone });
    freed = true;
  }
  return freed;
}

/** The device has found the deadline passed by its own clock, so one wrong clock deletes nothing early. */
async function expire(job: Job, name: ObjectName): Promise<void> {
  const policies = await job.catalog.container(job.txn, name).then(policiesOf, (error: unknown) => {
    if (!isFault(error, 'no-container')) throw error;
    return [];
  });
  const freed =
    (policies.length > 0 && (await expireListed(job, name, policies))) ||
    (await expireStray(job, name, policies));
  if (freed) job.tally.expired++;
}

/** Whether the device may have work for `expireStep`. One that does not answer is asked again at the next tick. */
export function hasExpiries({ context, device, txn }: Job): Promise<boolean> {
  return context
    .callDevice(device, 'audit.expired', { device, after: '', tidy: false, peek: true }, { txn })
    .then(
      ({ names, next }) => names.length > 0 || next !== null,
      () => false,
    );
}

/** Deletes the objects on the device whose deadline has passed. `tidy` also drops its outdated reminders. */
export function expireStep(tidy: boolean): Step {
  return async (job, after) => {
    const { context, device, txn } = job;
    const { names, next } = await context.callDevice(
      device,
      'audit.expired',
      { device, after, tidy },
      { txn },
    );
    await checkEach(job, names, (name) => expire(job, name));
    return { next, progress: next === null ? 1 : 0, spent: { files: names.length, bytes: 0 }, busy: false };
  };
}
