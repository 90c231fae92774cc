// The public events, and the subjects on which they are published.
import { createHash } from 'node:crypto';

export const EVENTS_PREFIX = 'apus.events';
export const EVENTS_STREAM = 'APUS_EVENTS';
export const EVENT_VERSION = 1;
/** The scope of events that belong to no account. No account's scope begins with `_`. */
export const STORE_SCOPE = '_store';

interface Named {
  account: string;
  container: string;
  object: string;
}

/** `objectVersion` orders the events of one name: compare them as strings. */
export type EventBody =
  | ({ type: 'object.stored'; objectVersion: string; size: number; etag: string } & Named)
  | ({ type: 'object.deleted'; objectVersion: string } & Named)
  | {
      type: 'margin.lost' | 'margin.restored';
      policy: number;
      partition: number;
      margin: number;
      objects: number;
    }
  | {
      /** `device.impaired`: it serves reads, and takes no new archives. */
      type: 'device.down' | 'device.impaired' | 'device.up';
      device: string;
      problem: string | null;
      fault?: 'full' | 'read-only' | 'failing' | 'hung' | 'released';
    }
  | { type: 'archive.quarantined'; device: string; file: string; reason: string; name: Named | null };

/** An event that is delivered twice has the same `id` both times. `time` is ISO 8601. */
export type StoreEvent = EventBody & { version: number; id: string; time: string };

export interface EventPage {
  /** Each with the cursor that comes after it. */
  events: { event: StoreEvent; cursor: string }[];
  cursor: string;
  /** Events after the cursor that was given may be gone: it is too old, or the bus has lost its state. */
  missed: boolean;
}

/** An account as one token of a subject: its name, or a digest where that would not be safe. */
export function scopeOf(account: string): string {
  if (/^[A-Za-z\d][\w-]{0,63}$/.test(account)) return account;
  return `~${createHash('sha256').update(account).digest('hex').slice(0, 32)}`;
}
