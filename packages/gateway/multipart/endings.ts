// How multipart uploads end. The gateway reports each ending, and the lifecycle service frees the unused parts.
import type { ObjectInfo } from '#objects';
import { type UploadName, uploadOf } from './layout.js';

/** Complete, Abort and the part clean-up take no lock. They rely on these times, which every proxy must share. */
export interface UploadTiming {
  /** How long a Complete may take from seeing its upload open to sending its manifest. */
  completeMs: number;
  /** From closing an upload to looking for its manifests: over `completeMs` and a footer's time limit together. */
  settleMs: number;
}

export const DEFAULT_UPLOAD_TIMING: UploadTiming = { completeMs: 10_000, settleMs: 30_000 };

/** What is known of an upload that has ended. */
export type UploadEnding =
  /** Its marker may still exist. */
  | 'open'
  /** A quorum has its marker's tombstone. */
  | 'closed'
  /** It is closed, and no Complete ever began. */
  | 'unclaimed'
  /** A PUT or DELETE that replaced its manifest was acknowledged. */
  | 'discarded';

/** The upload whose parts the object `old` named, unless its `successor` names them too. */
export function discardedUpload(old: ObjectInfo | undefined, successor?: ObjectInfo): UploadName | undefined {
  const upload = old && uploadOf(old);
  const isKept = successor && uploadOf(successor)?.id === upload?.id;
  return isKept ? undefined : upload;
}
