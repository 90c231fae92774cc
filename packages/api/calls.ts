// The requests and replies of the public NATS API, which the proxy serves and `apus/client` calls.
import { z } from 'zod';
import type { ConsumerEntry, ConsumerMessage, EventPage } from './events.js';

/** Versions of this API only ever add to it. */
export const API_VERSION = '1.1.0';
export const API_PREFIX = 'apus.api';
/** Holds a request's JSON when its body is an object's bytes; otherwise the JSON may be the body. */
export const REQUEST_HEADER = 'Apus-Request';
/** Holds a reply's JSON when its body is an object's bytes. */
export const REPLY_HEADER = 'Apus-Reply';
/** NATS services mark a failure with this. Its body is then a `Failure`. */
export const ERROR_CODE_HEADER = 'Nats-Service-Error-Code';
/** Writes of one upload that may be unanswered at a time. */
export const UPLOAD_WINDOW = 4;
/** The longest that a request may wait for events or for a copy. It is well below the client's usual timeout. */
export const MAX_WAIT_SECONDS = 20;
/** The most events that one reply carries, and the most receipts that one `ack` takes. */
export const MAX_BATCH_EVENTS = 100;
/** S3's limit on the life of a presigned URL. */
export const MAX_PRESIGN_SECONDS = 7 * 86_400;

const Count = z.int().nonnegative();
const Md5 = z.string().regex(/^[0-9a-f]{32}$/i, 'expected 32 hexadecimal digits');

export const Credentials = z.object({
  token: z.string().optional(),
  user: z.string().optional(),
  key: z.string().optional(),
  /** The account to act on. It is the user's own unless given. */
  account: z.string().optional(),
});
export type Credentials = z.infer<typeof Credentials>;

// Strict, so that a misspelt condition is refused rather than ignored.
const Signed = z.strictObject(Credentials.shape);
const OfContainer = Signed.extend({ container: z.string() });
const OfObject = OfContainer.extend({ object: z.string() });
const OfVersion = OfObject.extend({ versionId: z.string().optional() });
const Page = {
  prefix: z.string().optional(),
  delimiter: z.string().optional(),
  marker: z.string().optional(),
  limit: Count.max(10_000).optional(),
};
const Put = OfObject.extend({
  contentType: z.string().max(1024).optional(),
  metadata: z.record(z.string(), z.string()).optional(),
  /** Seconds since 1970. */
  deleteAt: Count.max(9_999_999_999).optional(),
  etag: Md5.optional(),
  ifMatch: z.string().optional(),
  ifNoneMatch: z.literal('*').optional(),
});
const Wait = z.number().min(0).max(MAX_WAIT_SECONDS).optional();
/** Where a reader begins that has no position yet. */
const Start = z.enum(['oldest', 'now']).optional();
const Cursor = z.string().max(100).optional();
const OfConsumer = OfContainer.extend({
  consumer: z.string().regex(/^[\w.-]{1,64}$/, 'expected 1 to 64 letters, digits, _, . or -'),
});
const Time = z.iso.datetime({ offset: true }).optional();
const CopySource = z.strictObject({
  /** It is the destination's account unless given. */
  account: z.string().optional(),
  container: z.string(),
  object: z.string(),
  versionId: z.string().optional(),
  ifMatch: z.string().optional(),
  ifNoneMatch: z.string().optional(),
  ifModifiedSince: Time,
  ifUnmodifiedSince: Time,
});
export type CopySource = z.infer<typeof CopySource>;

const VersioningStatus = z.enum(['Enabled', 'Suspended']);
export type VersioningStatus = z.infer<typeof VersioningStatus>;

/** Each is served on `apus.api.NAME`. */
export const apiRequests = {
  auth: Signed,
  put: Put,
  upload: Put.extend({ size: Count.optional() }),
  /** From `start`, which counts from the end if negative, up to but without `end`. */
  get: OfVersion.extend({ start: z.int().optional(), end: Count.optional(), ifMatch: z.string().optional() }),
  head: OfVersion,
  /** In a container with versions it adds a delete marker, unless it names a version, which then goes for good. */
  delete: OfVersion,
  list: OfContainer.extend(Page),
  'list-versions': OfContainer.extend({ ...Page, versionMarker: z.string().optional() }),
  versioning: OfContainer,
  'set-versioning': OfContainer.extend({ status: VersioningStatus }),
  containers: Signed.extend(Page),
  'create-container': OfContainer.extend({ policy: z.string().optional() }),
  'delete-container': OfContainer,
  /** `store` asks for the events that belong to no account. */
  events: Signed.extend({ after: Cursor, store: z.boolean().optional() }),
  /** It is a call of its own because the first release's proxies, which also serve `events`, refuse a `container`. */
  'container-events': OfContainer.extend({ after: Cursor, from: Start, waitSeconds: Wait }),
  'create-consumer': OfConsumer.extend({ from: Start, ackWaitSeconds: z.int().min(1).max(3600).optional() }),
  consumers: OfContainer,
  'delete-consumer': OfConsumer,
  pull: OfConsumer.extend({ batch: z.int().min(1).max(MAX_BATCH_EVENTS).optional(), waitSeconds: Wait }),
  ack: OfConsumer.extend({ receipts: z.array(z.string().max(100)).max(MAX_BATCH_EVENTS) }),
  /** `freshMetadata` leaves the source's metadata and expiry behind, and otherwise those given are laid over them. */
  copy: Put.extend({ source: CopySource, freshMetadata: z.boolean().optional(), waitSeconds: Wait }),
  presign: OfObject.extend({
    method: z.enum(['GET', 'HEAD', 'PUT']).optional(),
    expiresInSeconds: z.int().min(1).max(MAX_PRESIGN_SECONDS).optional(),
  }),
};

/** Served on the `session` subject that `upload`, `get` or `copy` gave. */
export const SessionRequest = z.discriminatedUnion('do', [
  Signed.extend({ do: z.enum(['write', 'read']), offset: Count }),
  Signed.extend({ do: z.literal('finish'), size: Count, etag: Md5.optional() }),
  Signed.extend({ do: z.literal('wait'), waitSeconds: Wait }),
  Signed.extend({ do: z.literal('close') }),
]);
export type SessionRequest = z.infer<typeof SessionRequest>;

export interface ObjectEntry {
  name: string;
  size: number;
  etag: string;
  contentType: string;
  /** ISO 8601. */
  modified: string;
}

export interface ObjectDescription extends ObjectEntry {
  /** The object is a manifest of segments, so its ETag is not the MD5 of its bytes. */
  large: boolean;
  metadata: Record<string, string>;
  deleteAt?: number;
  /** Only in a container that has, or has had, versioning. */
  versionId?: string;
}

export interface VersionEntry extends ObjectEntry {
  /** It is `null`, as a string, for what was stored while versioning was not enabled. */
  versionId: string;
  isLatest: boolean;
  deleteMarker: boolean;
}

export interface VersionListing {
  entries: (VersionEntry | { subdir: string })[];
  /** The markers for the next page, if there may be one. That can be so even after an empty page. */
  next?: { marker: string; versionMarker?: string };
}

export interface ContainerEntry {
  name: string;
  objects: number;
  bytes: number;
  policy: string;
}

export interface Listing<Entry> {
  objects: number;
  bytes: number;
  entries: (Entry | { subdir: string })[];
  /** The marker for the next page, if there may be one. */
  next?: string;
}

export interface CopyProgress {
  /** The bytes that have been read from the source. */
  copied: number;
  /** The source's size, once it is open. */
  size?: number;
  /** The copy, once it is stored. */
  object?: ObjectDescription;
}

export interface PresignedUrl {
  url: string;
  /** ISO 8601. */
  expires: string;
}

export interface ApiReplies {
  auth: { token: string; account: string; expiresInSeconds: number };
  put: ObjectDescription;
  upload: { session: string; chunkBytes: number };
  /** The body has the first bytes. `session` is there when more follow. */
  get: { object: ObjectDescription; start: number; end: number; session?: string };
  head: ObjectDescription;
  /** In a container with versions: the version that was deleted, or the delete marker that was added. */
  delete: { versionId?: string; deleteMarker?: boolean };
  list: Listing<ObjectEntry>;
  'list-versions': VersionListing;
  /** There is no `status` if the container never had versioning. */
  versioning: { status?: VersioningStatus };
  'set-versioning': object;
  containers: Listing<ContainerEntry>;
  'create-container': { created: boolean };
  'delete-container': object;
  events: EventPage;
  /** With `more`, the reader has not caught up yet, even if the page is empty. */
  'container-events': EventPage & { more: boolean };
  'create-consumer': { created: boolean };
  consumers: { consumers: ConsumerEntry[] };
  'delete-consumer': object;
  pull: { messages: ConsumerMessage[] };
  ack: object;
  /** `session` is there while the copy goes on. */
  copy: CopyProgress & { session?: string };
  presign: PresignedUrl;
}

export interface Failure {
  error: { code: string; status: number; message: string };
}

export type ApiCall = keyof typeof apiRequests;
export type ApiRequest<C extends ApiCall> = z.infer<(typeof apiRequests)[C]>;

/** JSON that is safe as a header's value: ASCII, on one line. */
export function headerJson(value: object): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/[\u007f-\uffff]/g, escape);
}
