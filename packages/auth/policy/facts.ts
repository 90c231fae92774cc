// What a policy's conditions can ask about. A fact that can never be learned counts against the request. One that is
// still `pending` counts for it, because the decision is then made again when the fact is known.
import type { LockChange } from '#protocol';
import type { Action } from '../actions.js';

/** How a request came in. */
export interface RequestFacts {
  /** This and `secure` are undefined where they cannot be learned, as over NATS. */
  address?: string;
  secure?: boolean;
  referrer?: string;
  userAgent?: string;
  authType?: 'REST-HEADER' | 'REST-QUERY-STRING' | 'POST';
  /** Only the S3 API gives these. Another API would not act on such a header, so it must not satisfy a condition. */
  s3?: {
    /** Takes a name in lower case. */
    header(name: string): string | undefined;
    signatureVersion?: 'AWS' | 'AWS4-HMAC-SHA256';
    versionId?: string;
    maxKeys?: string;
  };
}

export type TagSet = ReadonlyMap<string, string>;

/** What only the operation itself can tell. */
export interface OperationFacts {
  /** What a listing asks for. */
  listing?: { prefix: string; delimiter?: string; limit?: number } | 'pending';
  /** The object that the name holds, with its ACL in the stored form. Undefined if the operation does not look. */
  object?: { tags: TagSet; acl?: string } | 'absent' | 'pending';
  /** The object's name is only a prefix, and the right is wanted for every name that begins with it. */
  isPrefix?: boolean;
  /** The tags that a write sets. While they are pending, so are its `lock` and S3's headers that describe the new object. */
  written?: { tags: TagSet } | 'pending';
  /** The retention or legal hold that the client asks for. A bucket's default retention is no part of it. */
  lock?: LockChange;
  /** The version that the client names, in any API and in any part of its request. */
  versionId?: string;
  /** For a write of a new object: whether this request stores it, or only prepares a multipart upload. */
  step?: 'create' | 'prepare';
}

/** Who asks. The bearer of a temporary URL has only the `account`, which is written without `AUTH_`. */
export interface PolicyIdentity {
  account: string;
  user?: string;
}

export interface PolicyQuestion {
  /** Undefined for an anonymous client. */
  who: PolicyIdentity | undefined;
  action: Action;
  /** `BUCKET` or `BUCKET/KEY`, or empty for an account. Undefined stands for an object that is not named yet. */
  path: string | undefined;
  /** The account that owns the resource, without `AUTH_`. */
  owner: string;
  request: RequestFacts;
  operation: OperationFacts;
  /** In ms since 1970. */
  now: number;
}
