import type { VersionChoice } from '#gateway';
import type { S3Call } from '../call.js';
import { customerKeyIn } from '../encryption/request.js';

/** The version that a read names, and the client's key for it. */
export function readOptionsOf(call: S3Call): VersionChoice & { customerKey: Uint8Array | undefined } {
  return { ...call.version, customerKey: customerKeyIn(call) };
}
