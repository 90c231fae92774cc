// Finds the objects of a device whose deadline has passed. It deletes none of them: the auditor that asks does that.
import { deadlineOf } from '#archive';
import { type ObjectKey, type ObjectName, postVersionOf, type ReplyOf, type RequestOf } from '#protocol';
import { type Clock, errorCode } from '#runtime';
import type { StorageDevice } from '../storage-device.js';
import type { ExpiryBackoff } from './expiry-backoff.js';

const MAX_REMINDERS = 64;

/** The object's name, if anything that the device holds of it expires `at` that second. */
async function expiringAt(
  { objects, reader }: StorageDevice,
  key: ObjectKey,
  at: number,
): Promise<ObjectName | undefined> {
  const { archives, meta } = await objects.contents(key);
  if (archives.length === 0) return undefined;
  const post = meta && (await reader.readMeta(key, meta));
  if (post && deadlineOf(post.headers) === at) return post.name;
  for (const entry of archives.filter(({ version }) => !post || version > postVersionOf(post))) {
    const archive = await reader.openArchive(key, entry);
    archive.release();
    if (deadlineOf(archive.trailer.object.headers) === at) return archive.trailer.object.name;
  }
  return undefined;
}

/** A reminder stays until the device itself holds the tombstone, or a later write. */
export async function findExpired(
  clock: Clock,
  device: StorageDevice,
  backoff: ExpiryBackoff,
  { after, tidy, peek }: RequestOf<'audit.expired'>,
): Promise<ReplyOf<'audit.expired'>> {
  const { expiryIndex: deadlines } = device;
  const now = Math.floor(clock.now() / 1000);
  const names: ObjectName[] = [];
  let seen = 0;
  for await (const reminder of deadlines.between(after, tidy ? Infinity : now)) {
    if (!tidy && backoff.isWaiting(reminder.name)) continue;
    try {
      if (reminder.at <= now && !peek) backoff.noteOffer(reminder.name);
      const name = await expiringAt(device, reminder.key, reminder.at);
      if (!name) {
        await deadlines.drop(reminder);
        backoff.forget(reminder.name);
      } else if (reminder.at <= now) names.push(name);
    } catch (error) {
      // One unreadable object must not hold up the objects behind it.
      if (errorCode(error) === undefined) throw error;
    }
    seen++;
    if (seen === MAX_REMINDERS) return { names, next: reminder.name };
  }
  return { names, next: null };
}
