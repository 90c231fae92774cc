import { deadlineOf } from '#archive';
import type { ObjectKey, ObjectName, ReplyOf, RequestOf } from '#protocol';
import { type Clock, errorCode } from '#runtime';
import type { StorageDevice } from '../local-device.js';
import type { Reminding } from './reminding.js';

const MAX_REMINDERS = 64;

/** The object's name, if anything that the device holds of it expires `at` that second. */
async function expiringAt(
  { shelf, reader }: StorageDevice,
  key: ObjectKey,
  at: number,
): Promise<ObjectName | undefined> {
  const { archives, meta } = await shelf.contents(key);
  if (archives.length === 0) return undefined;
  const post = meta && (await reader.readMeta(key, meta));
  if (post && deadlineOf(post.headers) === at) return post.name;
  for (const file of archives.filter(({ version }) => !post || version > post.version)) {
    const archive = await reader.openArchive(key, file);
    archive.release();
    if (deadlineOf(archive.trailer.object.headers) === at) return archive.trailer.object.name;
  }
  return undefined;
}

/** A reminder stays until the device itself holds the tombstone, or a later write. */
export async function findExpired(
  clock: Clock,
  device: StorageDevice,
  reminding: Reminding,
  { after, tidy, peek }: RequestOf<'audit.expired'>,
): Promise<ReplyOf<'audit.expired'>> {
  const { deadlines } = device.shelf;
  const now = Math.floor(clock.now() / 1000);
  const names: ObjectName[] = [];
  let seen = 0;
  for await (const reminder of deadlines.between(after, tidy ? Infinity : now)) {
    if (!tidy && reminding.isResting(reminder.name)) continue;
    try {
      if (reminder.at <= now && !peek) reminding.offered(reminder.name);
      const name = await expiringAt(device, reminder.key, reminder.at);
      if (!name) {
        await deadlines.drop(reminder);
        reminding.forget(reminder.name);
      } else if (reminder.at <= now) names.push(name);
    } catch (error) {
      // One bad file must not hold up the objects behind it.
      if (errorCode(error) === undefined) throw error;
    }
    if (++seen === MAX_REMINDERS) return { names, next: reminder.name };
  }
  return { names, next: null };
}
