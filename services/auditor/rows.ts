// The pass from listings to files: it checks that the object of each row exists.
import { type ObjectRow, placementOf } from '#catalog';
import { exists } from '#catalog/merge';
import { Placement, policiesOf } from '#objects';
import {
  isFault,
  type ListingKey,
  MAX_AUDIT_FILES,
  type ObjectKey,
  StoreError,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import {
  batchesOf,
  checkEach,
  type Job,
  leaveUndecided,
  soundAmong,
  type Step,
  type StepResult,
} from './job.js';
import { reconcile } from './reconcile.js';

const HASH_LENGTH = 32;

/** A row, and the device that is asked for its archive. */
interface Question {
  row: ObjectRow;
  key: ObjectKey;
  device: DeviceId;
}

/** Whether the device has each row's archive. A question that gets no answer counts as a no. */
async function askHeld({ context, txn }: Job, batch: readonly [Question, ...Question[]]): Promise<boolean[]> {
  const [{ device }] = batch;
  const objects = batch.map(({ key, row }): [ObjectKey, Version] => [key, row.version]);
  try {
    return (await context.callDevice(device, 'audit.held', { device, objects }, { txn })).held;
  } catch (error) {
    if (!isFault(error, 'unreachable')) return [];
  }
  // A process of the first release tells of one object at a time.
  const askOne = ([key, version]: [ObjectKey, Version]): Promise<boolean> =>
    context.callDevice(device, 'object.list', { device, key }, { txn }).then(
      ({ holding }) => holding.archives.some((archive) => archive.durable && archive.version === version),
      () => false,
    );
  return Promise.all(objects.map(askOne));
}

/**
 * The rows that seem to have no archive under the policy. One primary's answer is enough here: a tombstone that it
 * missed is found by the walk of another device.
 */
async function unheld(
  job: Job,
  listing: ListingKey,
  policy: number,
  rows: readonly ObjectRow[],
): Promise<ObjectRow[]> {
  const { context } = job;
  const questions = rows.flatMap((row) => {
    const { key, primaries } = Placement.of(context.topology.current, policy, {
      ...listing,
      object: row.name,
    });
    const [device] = soundAmong(
      context,
      primaries.map(({ id }) => id),
    );
    return device ? { row, key, device } : [];
  });
  const held = new Set<ObjectRow>();
  await checkEach(
    job,
    batchesOf(questions, MAX_AUDIT_FILES, ({ device }) => device),
    async (batch) => {
      const answers = await askHeld(job, batch);
      for (const [at, { row }] of batch.entries()) if (answers[at]) held.add(row);
    },
  );
  return rows.filter((row) => !held.has(row));
}

/** Checks one page of a listing, and returns its rows. */
async function checkPage(job: Job, key: ListingKey, marker: string, limit: number): Promise<ObjectRow[]> {
  try {
    const { info, entries } = await job.catalog.listObjects(job.txn, key, { marker, limit });
    const rows = entries.filter((entry): entry is ObjectRow => !('subdir' in entry));
    job.tally.rows += rows.length;
    let doubts = rows;
    for (const policy of policiesOf(info)) doubts = await unheld(job, key, policy, doubts);
    await checkEach(job, doubts, (row) => reconcile(job, { ...key, object: row.name }));
    return rows;
  } catch (error) {
    if (!isFault(error)) throw error;
    if (error.code !== 'no-container') leaveUndecided(job);
    return [];
  }
}

/**
 * The other replicas leave a device's containers to it as soon as its disk is up, so its catalog must be filled by
 * then.
 */
async function expectFilled({ catalog, device, txn }: Job): Promise<void> {
  if ((await catalog.deviceStatus(txn, device)).unfilled > 0)
    throw new StoreError('unavailable', `the catalog on ${device}, which is not filled yet`);
}

/**
 * Looks for the archives of each row, in the containers whose first sound replica is on this device.
 * The cursor is the hash of the last container done, then that of the one under way with its last row.
 */
export const checkRows: Step = async (job, cursor, budget) => {
  const { context, device, txn } = job;
  let done = cursor.slice(0, HASH_LENGTH).trim();
  const limit = budget.rows ?? budget.files;
  let spent = 0;
  const result = (next: string | null): StepResult => {
    const progress = next === null ? 1 : parseInt(done.slice(0, 4) || '0', 16) / 16 ** 4;
    return { next, progress, spent: { files: spent, bytes: 0 }, busy: false };
  };

  const isUp = context.directory.owner(device)?.report.state === 'up';
  if (isUp && cursor === '') await expectFilled(job);
  const page = await context.callDevice(device, 'catalog.inventory', { device, after: done }, { txn });
  for (const { hash, key, header } of page.listings) {
    const { homes } = placementOf(context.topology.current, key);
    const sound = soundAmong(context, homes);
    // This device counts even if it has lagged just now, since the next replica's pass may have come by before that.
    const first = homes.find((id) => sound.includes(id) || (isUp && id === device));
    if (key.container !== '' && exists(header) && first === device) {
      if (spent >= limit) return result(done);
      const marker = cursor.startsWith(hash, HASH_LENGTH) ? cursor.slice(2 * HASH_LENGTH) : '';
      const rows = await checkPage(job, key, marker, limit);
      spent += Math.max(1, rows.length);
      if (rows.length === limit) return result(done.padEnd(HASH_LENGTH) + hash + rows.at(-1)!.name);
    }
    done = hash;
  }
  return result(page.next);
};
