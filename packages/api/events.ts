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

/** Events of the first release have none of these. */
export interface EventAttributes {
  contentType?: string;
  /** The user's metadata, as `head` gives it. */
  metadata?: Record<string, string>;
  /** The content type and the metadata were too large for an event. Read them with `head`. */
  truncated?: true;
  /** The object or its metadata is encrypted, so the event has no `metadata`. Read it with `head`. */
  encrypted?: true;
}

/**
 * `objectVersion` orders the events of one name: compare them as strings. The `object.` events tell what the name shows,
 * and have a `versionId` in a container with versions. `version.deleted` says nothing of what the name shows.
 */
export type EventBody =
  | ({
      type: 'object.stored';
      objectVersion: string;
      size: number;
      etag: string;
      versionId?: string;
    } & Named &
      EventAttributes)
  | ({ type: 'object.deleted'; objectVersion: string; versionId?: string; deleteMarker?: true } & Named)
  | ({ type: 'version.deleted'; objectVersion: string; versionId: string } & Named)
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

/** What a durable consumer hands to a worker. It comes again unless its `receipt` is acknowledged in time. */
export type ConsumerMessage = { receipt: string } & (
  { event: StoreEvent; /** It is 1 the first time. */ deliveries: number } | { missed: true }
);

export interface ConsumerEntry {
  name: string;
  /** The user who made it. Besides this user, only the account's admins may use it. */
  user: string;
  ackWaitSeconds: number;
}

/** An account as one token of a subject: its name, or a digest where that would not be safe. */
export function scopeOf(account: string): string {
  if (/^[A-Za-z\d][\w-]{0,63}$/.test(account)) return account;
  return `~${createHash('sha256').update(account).digest('hex').slice(0, 32)}`;
}
