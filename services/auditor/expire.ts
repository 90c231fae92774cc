import { hasExpired, policiesOf } from '#objects';
import { isFault, latest, type ObjectName, pathOf, StoreError } from '#protocol';
import { checkEach, type Job, type Step } from './job.js';
import { askEveryone } from './reconcile.js';

/** The device has found the deadline passed by its own clock, so one wrong clock deletes nothing early. */
async function expire(job: Job, name: ObjectName): Promise<void> {
  const { context, catalog, objects, txn } = job;
  try {
    // A read may go by a single copy, but that may be the one that missed the POST which lifted the deadline.
    let lastPost = '';
    for (const policy of policiesOf(await catalog.container(txn, name))) {
      const { witnessed, meta } = await askEveryone(job, policy, name);
      if (!witnessed) throw new StoreError('unavailable', pathOf(name));
      lastPost = latest([lastPost, meta?.version]);
    }
    await objects.delete(
      txn,
      name,
      (info) => info.modified >= lastPost && hasExpired(info, context.clock.now()),
    );
    job.tally.expired++;
  } catch (error) {
    if (!isFault(error, 'not-found', 'precondition-failed')) throw error;
  }
}

/** Whether the device may have work for `expireStep`. One that does not answer is asked again at the next tick. */
export function hasExpiries({ context, device, txn }: Job): Promise<boolean> {
  return context.directory.call(device, 'audit.expired', { device, after: '', tidy: false }, { txn }).then(
    ({ names, next }) => names.length > 0 || next !== null,
    () => false,
  );
}

/** Deletes the objects on the device whose deadline has passed. `tidy` also drops its outdated reminders. */
export function expireStep(tidy: boolean): Step {
  return async (job, after) => {
    const { context, device, txn } = job;
    const { names, next } = await context.directory.call(
      device,
      'audit.expired',
      { device, after, tidy },
      { txn },
    );
    await checkEach(job, names, (name) => expire(job, name));
    return { next, progress: next === null ? 1 : 0, spent: { files: names.length, bytes: 0 }, busy: false };
  };
}
