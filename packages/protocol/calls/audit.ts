import { z } from 'zod';
import { Count, DeviceName, MetaRecord, ObjectKey, ObjectName, ObjectRecord } from '../records.js';
import { Version } from '../version.js';

export const MAX_AUDIT_FILES = 256;

/** Where a pass goes on. Only its maker reads it, and `''` is the start. */
const Cursor = z.string().max(8192);
const Device = z.object({ device: DeviceName });

/** What one device says of an object: its committed version with the latest POST, or its deletion. */
export const Sighting = z.union([
  z.object({ key: ObjectKey, object: ObjectRecord, meta: MetaRecord.nullable() }),
  z.object({ key: ObjectKey, name: ObjectName, deleted: Version }),
]);
export type Sighting = z.infer<typeof Sighting>;

/** The passes whose progress a device keeps. */
export const AuditPass = z.enum(['scrub', 'rows']);
export type AuditPass = z.infer<typeof AuditPass>;

/** Tells one alarm from the next, so that a search ends only the alarm that it began under. */
const Alarm = z.string().max(32);

export const Bookmarks = z.object({
  /** When the device was first asked. All times are its host's, in milliseconds since 1970. */
  since: z.number(),
  /** `cursor` is null between passes. */
  passes: z.record(AuditPass, z.object({ cursor: Cursor.nullable(), finishedAt: z.number().nullable() })),
  /** Set while the device's rows have yet to be searched for lost objects. */
  alarm: Alarm.optional(),
});
export type Bookmarks = z.infer<typeof Bookmarks>;

export const auditCalls = {
  /** Checks the next files, and with `maxBytes` above 0 their data too. A null `after` begins at random. */
  'audit.walk': {
    request: Device.extend({
      after: Cursor.nullable(),
      maxFiles: Count.min(1).max(MAX_AUDIT_FILES),
      maxBytes: Count,
    }),
    reply: z.object({
      next: Cursor.nullable(),
      /** Of the device's partitions, from 0 to 1. */
      progress: z.number(),
      files: Count,
      bytesRead: Count,
      quarantined: Count,
      unreadable: Count,
      odd: Count,
      sightings: z.array(Sighting),
      /** Whether others have used the device since the last step. */
      busy: z.boolean(),
    }),
  },
  /** Tries the files again that gave I/O errors. */
  'audit.retry': { request: Device, reply: z.object({ quarantined: Count, unreadable: Count }) },
  /**
   * The next objects whose deadline has passed. One that stays is named ever more rarely, though a `peek` does not
   * count. `tidy` names all, and also drops later reminders that no longer apply.
   */
  'audit.expired': {
    request: Device.extend({ after: Cursor, tidy: z.boolean(), peek: z.boolean().optional() }),
    reply: z.object({ names: z.array(ObjectName), next: Cursor.nullable() }),
  },
  /** Saving a null cursor ends a pass. `raise` sets the alarm, and `clear` ends it if it is still that one. */
  'audit.bookmarks': {
    request: Device.extend({
      save: z.object({ pass: AuditPass, cursor: Cursor.nullable() }).optional(),
      raise: Alarm.optional(),
      clear: Alarm.optional(),
    }),
    reply: Bookmarks.extend({ now: z.number() }),
  },
};
