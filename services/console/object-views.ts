// What the console's server tells the pages of objects about versions, deletions, links and rewinds.
import type { SegmentCheck } from '#gateway';
import type { RestoredKey, RestoreResult } from '#restore';

export type Versioning = 'Enabled' | 'Suspended' | 'Off';

export interface VersioningView {
  status: Versioning;
}

export interface SegmentsView extends SegmentCheck {
  /** `broken` names only the first few of these. */
  brokenCount: number;
}

export interface VersionRow {
  id: string;
  stored: number;
  bytes: number;
  isMarker: boolean;
  isLatest: boolean;
}

export interface VersionsView {
  /** The newest comes first. */
  versions: VersionRow[];
  /** The marker of the next page. */
  next: string | null;
}

/** One batch of a folder's deletion. */
export interface FolderDeletionView {
  deleted: number;
  failed: { name: string; error: string }[];
  /** The marker of the next batch. */
  next: string | null;
}

export interface ShareView {
  url: string;
  expires: number;
}

/** One batch of a rewind. */
export interface RewindView extends RestoreResult {
  /** The keys that were not right already, or about which there is a doubt. */
  keys: RestoredKey[];
}
