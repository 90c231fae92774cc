// The requests and replies of the public NATS API, which the proxy serves and `apus/client` calls.
import { z } from 'zod';
import type { EventPage } from './events.js';

/** Versions of this API only ever add to it. */
export const API_VERSION = '1.0.0';
export const API_PREFIX = 'apus.api';
/** Holds a request's JSON when its body is an object's bytes; otherwise the JSON may be the body. */
export const REQUEST_HEADER = 'Apus-Request';
/** Holds a reply's JSON when its body is an object's bytes. */
export const REPLY_HEADER = 'Apus-Reply';
/** NATS services mark a failure with this. Its body is then a `Failure`. */
export const ERROR_CODE_HEADER = 'Nats-Service-Error-Code';
/** Writes of one upload that may be unanswered at a time. */
export const UPLOAD_WINDOW = 4;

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

/** Each is served on `apus.api.NAME`. */
export const apiRequests = {
  auth: Signed,
  put: Put,
  upload: Put.extend({ size: Count.optional() }),
  /** From `start`, which counts from the end if negative, up to but without `end`. */
  get: OfObject.extend({ start: z.int().optional(), end: Count.optional(), ifMatch: z.string().optional() }),
  head: OfObject,
  delete: OfObject,
  list: OfContainer.extend(Page),
  containers: Signed.extend(Page),
  'create-container': OfContainer.extend({ policy: z.string().optional() }),
  'delete-container': OfContainer,
  /** `store` asks for the events that belong to no account. */
  events: Signed.extend({ after: z.string().max(100).optional(), store: z.boolean().optional() }),
};

/** Served on the `session` subject that `upload` or `get` gave. */
export const SessionRequest = z.discriminatedUnion('do', [
  Signed.extend({ do: z.enum(['write', 'read']), offset: Count }),
  Signed.extend({ do: z.literal('finish'), size: Count, etag: Md5.optional() }),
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

export interface ApiReplies {
  auth: { token: string; account: string; expiresInSeconds: number };
  put: ObjectDescription;
  upload: { session: string; chunkBytes: number };
  /** The body has the first bytes. `session` is there when more follow. */
  get: { object: ObjectDescription; start: number; end: number; session?: string };
  head: ObjectDescription;
  delete: object;
  list: Listing<ObjectEntry>;
  containers: Listing<ContainerEntry>;
  'create-container': { created: boolean };
  'delete-container': object;
  events: EventPage;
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
