// The stored form of lifecycle rules. A bucket's setting `lifecycle` is a JSON array of them.
import { z } from 'zod';

export const DAY_MS = 86_400_000;

const whole = z.number().int().nonnegative().optional();

/** It is strict, because a field that a later release has added may narrow what the rule deletes. */
export const LifecycleRule = z.strictObject({
  id: z.string(),
  disabled: z.literal(true).optional(),

  // The filter. A version must meet all of it.
  prefix: z.string().optional(),
  tags: z.array(z.tuple([z.string(), z.string()])).optional(),
  largerThan: whole,
  smallerThan: whole,
  /** How the client wrote the filter, so that it reads the same back: as a rule's own `Prefix`, or inside an `And`. */
  form: z.enum(['prefix', 'and']).optional(),

  /** The current version expires this long after it was written. */
  days: whole,
  /** The current version expires from this time on, in milliseconds since 1970. */
  date: whole,
  /** A delete marker goes once its key has no other version. */
  loneMarkers: z.boolean().optional(),
  /** A version goes this long after a later one was written. */
  noncurrentDays: whole,
  /** This many of a key's noncurrent versions stay, however old they are. */
  keepNewest: whole,
  /** A multipart upload is aborted this long after it began. */
  abortDays: whole,
});
export type LifecycleRule = z.infer<typeof LifecycleRule>;

const StoredRules = z.array(LifecycleRule);

/** The rules in a bucket's setting. Undefined if this release cannot read them, and so must not act on any. */
export function parseStoredRules(text: string | undefined): LifecycleRule[] | undefined {
  try {
    return StoredRules.parse(JSON.parse(text ?? '[]'));
  } catch {
    return undefined;
  }
}

export const expiresCurrent = ({ days, date }: LifecycleRule): boolean => (days ?? date) !== undefined;

export const expiresNoncurrent = ({ noncurrentDays, keepNewest }: LifecycleRule): boolean =>
  (noncurrentDays ?? keepNewest) !== undefined;
