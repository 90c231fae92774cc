// Runs expiry as a pass over one device. The deleting itself is the lifecycle service's, and is handed in.
import type { Job, Step } from './job.js';

/** Whether the device may have work for `expireStep`. One that does not answer is asked again at the next tick. */
export function hasExpiries({ expiry, device, txn }: Job): Promise<boolean> {
  return expiry.isDue(txn, device);
}

/** Deletes the objects on the device whose deadline has passed. `tidy` also drops its outdated reminders. */
export function expireStep(tidy: boolean): Step {
  return async ({ expiry, device, txn, tally, trace }, after) => {
    const { next, checked, expired, undecided } = await expiry.expirePage(txn, device, after, tidy);
    tally.expired += expired;
    tally.undecided += undecided;
    if (undecided > 0) trace?.note('has expired objects that too few devices answered for', device);
    return { next, progress: next === null ? 1 : 0, spent: { files: checked, bytes: 0 }, busy: false };
  };
}
