// The calls by which a command has a device pack its small files, and purge its packs. Each does one bounded step, and
// the device remembers nothing between steps, so any of them may be repeated.
import { z } from 'zod';
import { Count, DeviceName } from '../records.js';

export const MAX_PACK_STEP = 128;

/** The place where the work goes on. Only the device reads it, and `''` is the start. */
const Cursor = z.string().max(8192);
const Step = z.object({ device: DeviceName, after: Cursor });

/** What became of the objects and the reminders of expiry that a device had as files. */
export const PackTally = z.object({
  packed: Count,
  /** What the packed objects' entries take. */
  bytes: Count,
  reminders: Count,
  /** These stay in Swift's layout. */
  large: Count,
  /** These had a write under way or left unfinished, and stay files until a later run. */
  busy: Count,
  /** These stay as they are, apart from a damaged file, which goes to quarantine. */
  unreadable: Count,
});
export type PackTally = z.infer<typeof PackTally>;

export const NOTHING_PACKED: Readonly<PackTally> = {
  packed: 0,
  bytes: 0,
  reminders: 0,
  large: 0,
  busy: 0,
  unreadable: 0,
};

export const packingCalls = {
  /** Looks at the next `limit` objects or reminders that are files, under policies that pack, and packs the small ones. */
  'pack.files': {
    request: Step.extend({ limit: Count.min(1).max(MAX_PACK_STEP) }),
    reply: z.object({ next: Cursor.nullable(), visited: Count, partitionsLeft: Count, tally: PackTally }),
  },
  /**
   * Rewrites the next packs that hold bytes of removed entries. Once `next` is null, no file of the packs has an entry
   * that was removed before the first step.
   */
  'pack.purge': {
    request: Step,
    reply: z.object({
      next: Cursor.nullable(),
      /** The share of the device's packs that is done, from 0 to 1. */
      progress: z.number(),
      bytesRewritten: Count,
    }),
  },
};
