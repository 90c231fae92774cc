// What both versions of S3's signature share: the claim that a request makes, and the checks of its time.
import { S3Error } from '../errors.js';

export const MAX_SKEW_MS = 15 * 60_000;

/** Checks the signatures of a body's chunks, each of which covers the one before. */
export interface SignatureChain {
  /** Throws unless `signature` is right for a chunk, or a trailer, with this SHA-256. */
  next(kind: 'chunk' | 'trailer', sha256: string, signature: string): void;
}

/** Who a request says that it comes from, in either version of the signature. */
export interface SignatureClaim {
  accessKey: string;
  /** The region that it is signed for. Version 2 names none. */
  region?: string;
  proves(secret: string): boolean;
  chain?(secret: string): SignatureChain;
}

export function checkSkew(signedAt: number, now: number): void {
  if (Math.abs(now - signedAt) <= MAX_SKEW_MS) return;
  throw new S3Error('RequestTimeTooSkewed', undefined, {
    RequestTime: new Date(signedAt).toISOString(),
    ServerTime: new Date(now).toISOString(),
    MaxAllowedSkewMilliseconds: MAX_SKEW_MS,
  });
}

export function checkExpiry(expiresAt: number, now: number): void {
  if (now <= expiresAt) return;
  throw new S3Error('AccessDenied', 'Request has expired', { ServerTime: new Date(now).toISOString() });
}

export function undated(): S3Error {
  return new S3Error('AccessDenied', 'AWS authentication requires a valid Date or x-amz-date header');
}
