// The calls by which background passes go through a device's files. The storage process that owns the device answers
// them, and keeps each pass's progress, so that any auditor can go on with it.
import { z } from 'zod';
import { Count, DeviceName, MetaRecord, ObjectKey, ObjectName, ObjectRecord } from '../records.js';
import { Version } from '../version.js';

export const MAX_AUDIT_FILES = 256;
export const MAX_AUDIT_PACKED = 2048;

/** The place where a pass goes on. Only the code that made a cursor reads it, and `''` is the start. */
const Cursor = z.string().max(8192);
const Device = z.object({ device: DeviceName });

/** What one device says of an object: its committed version with the latest POST, or its deletion. */
export const AuditedObject = z.union([
  z.object({ key: ObjectKey, object: ObjectRecord, meta: MetaRecord.nullable() }),
  z.object({ key: ObjectKey, name: ObjectName, deleted: Version }),
]);
export type AuditedObject = z.infer<typeof AuditedObject>;

/** The passes whose progress a device keeps. */
export const AuditPass = z.enum(['scrub', 'rows']);
export type AuditPass = z.infer<typeof AuditPass>;

/**
 * An alarm asks for a search for lost objects. Each has an id, so that a search ends only the alarm that it began
 * under.
 */
const Alarm = z.string().max(32);

/** The progress of the audit passes over one device. */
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
  /**
   * Checks the device's next files, and tells which objects they hold. With `maxBytes` above 0 it verifies their data
   * too. Damaged files go to quarantine. A null `after` begins at a random place.
   */
  'audit.walk': {
    request: Device.extend({
      after: Cursor.nullable(),
      maxFiles: Count.min(1).max(MAX_AUDIT_FILES),
      maxBytes: Count,
      /** Gives packed objects a limit of their own. Without it they count towards `maxFiles`. */
      maxPacked: Count.min(1).max(MAX_AUDIT_PACKED).optional(),
      /**
       * The version of a topology. A device that has it leaves out the sightings of the partitions in which it is a
       * primary, but not one of the first read quorum.
       */
      quorumUnder: Count.optional(),
    }),
    reply: z.object({
      next: Cursor.nullable(),
      /** The share of the device's partitions that is done, from 0 to 1. */
      progress: z.number(),
      files: Count,
      bytesRead: Count,
      /** What the step costs of the auditor's rates. A packed entry is no file there, and costs all the room that it takes. */
      spent: z.object({ files: Count, bytes: Count }).optional(),
      quarantined: Count,
      unreadable: Count,
      odd: Count,
      sightings: z.array(AuditedObject),
      /** Whether others have used the device since the last step. */
      busy: z.boolean(),
    }),
  },
  /** Tells for each object whether the device has a committed archive of that version. */
  'audit.held': {
    request: Device.extend({ objects: z.array(z.tuple([ObjectKey, Version])).max(MAX_AUDIT_FILES) }),
    reply: z.object({ held: z.array(z.boolean()) }),
  },
  /** Reads again the files that gave I/O errors, and quarantines those that keep failing. */
  'audit.retry': { request: Device, reply: z.object({ quarantined: Count, unreadable: Count }) },
  /**
   * Names the next objects whose deadline has passed. One that is not deleted is named ever more rarely, though a
   * `peek` does not count. `tidy` names them all, and also drops the device's notes of deadlines that no longer apply.
   */
  'audit.expired': {
    request: Device.extend({ after: Cursor, tidy: z.boolean(), peek: z.boolean().optional() }),
    reply: z.object({ names: z.array(ObjectName), next: Cursor.nullable() }),
  },
  /**
   * Reads and updates the device's bookmarks. Saving a null cursor ends a pass. `raise` sets the alarm, and `clear`
   * ends the alarm if it still has that id.
   */
  'audit.bookmarks': {
    request: Device.extend({
      save: z.object({ pass: AuditPass, cursor: Cursor.nullable() }).optional(),
      raise: Alarm.optional(),
      clear: Alarm.optional(),
    }),
    reply: Bookmarks.extend({ now: z.number() }),
  },
};

/** A pass that an auditor is running. `pass` is its name in traces, and `done` its share from 0 to 1. */
export const RunningAudit = z.object({ device: DeviceName, pass: z.string(), done: z.number() });
export type RunningAudit = z.infer<typeof RunningAudit>;

/** An auditor answers these itself. */
export const auditorCalls = {
  'audit.activity': { request: z.object({}), reply: z.object({ passes: z.array(RunningAudit) }) },
};
