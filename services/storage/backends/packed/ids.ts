// The ids under which things are packed. Objects sort by policy, partition, suffix and hash, so a pack holds a range of
// partitions, and a scan reads packs in order. Reminders of expiry come after all objects, and sort by time.
import { suffixOf } from '#archive';
import { type ObjectKey, type PartitionKey, StoreError } from '#protocol';
import { GROUP_DIGITS } from './rows.js';

export const OBJECT_IDS = '00';
export const REMINDER_IDS = '01';
const SUFFIX_DIGITS = 3;
const TIME_DIGITS = 10;

function hex32(number: number): string {
  if (number >= 2 ** 32) throw new StoreError('bad-request', `${number} is no policy or partition`);
  return number.toString(16).padStart(8, '0');
}

export const groupOfPartition = ({ policy, partition }: PartitionKey): string =>
  OBJECT_IDS + hex32(policy) + hex32(partition);

export const partitionOfId = (id: string): PartitionKey => ({
  policy: parseInt(id.slice(2, 10), 16),
  partition: parseInt(id.slice(10, GROUP_DIGITS), 16),
});

export const idOfObject = (key: ObjectKey): string =>
  groupOfPartition(key) + suffixOf(key.hash) + key.hash.slice(0, -SUFFIX_DIGITS);

export const suffixOfId = (id: string): string => id.slice(GROUP_DIGITS, GROUP_DIGITS + SUFFIX_DIGITS);

export const objectOfId = (id: string): ObjectKey => ({
  ...partitionOfId(id),
  hash: id.slice(GROUP_DIGITS + SUFFIX_DIGITS) + suffixOfId(id),
});

/** `at` is in seconds since 1970. Without a hash, it gives what sorts before all reminders of that second. */
export const idOfReminder = (at: number, hash = ''): string =>
  (REMINDER_IDS + at.toString(16).padStart(TIME_DIGITS, '0')).padEnd(GROUP_DIGITS, '0') + hash;

export const reminderOfId = (id: string): { at: number; hash: string } => ({
  at: parseInt(id.slice(2, 2 + TIME_DIGITS), 16),
  hash: id.slice(GROUP_DIGITS),
});
