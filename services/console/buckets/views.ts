// What the console's server tells the pages of buckets.
import type { PublicAccessBlock } from '#auth';
import type { Usage } from '#catalog';
import type {
  BucketEncryption,
  CorsRule,
  LockConfiguration,
  PublicOpening,
  VersioningStatus,
} from '#gateway';
import type { RuleDraft } from '#lifecycle';

/** Null stands for no limit. */
export interface BucketQuota {
  bytes: number | null;
  objects: number | null;
}

/** What each form edits. */
export interface SettingValues {
  policy: string;
  'public-access-block': PublicAccessBlock;
  versioning: { status: VersioningStatus };
  'object-lock': LockConfiguration;
  lifecycle: RuleDraft[];
  cors: CorsRule[];
  encryption: BucketEncryption;
  quota: BucketQuota;
}
export type FormName = keyof SettingValues;

/** `seen` names what is stored. A change gives it back, and is refused if the setting has changed since. */
export type SettingView<Value> =
  | { state: 'shown'; value: Value | null; seen: string; mayChange: boolean }
  | { state: 'hidden' }
  /** It holds something that the form does not know, which saving the form would drop. */
  | { state: 'unknown'; text: string };

export interface BucketView {
  /** Null if the viewer may not list the bucket, or if its listing cannot be read now. */
  usage: Usage | null;
  created: number;
  storagePolicy: string;
  /** The storage policy that it is migrating to. */
  movingTo: string | null;
  /** Null if the viewer may not know. */
  openings: PublicOpening[] | null;
  settings: { [Name in FormName]: SettingView<SettingValues[Name]> };
  rootKeys: { exist: boolean; encryptsAll: boolean };
}

export interface BucketRow {
  name: string;
  usage: Usage;
  /** Null if its settings could not be read, for the reason in `problem`. */
  marks: {
    openings: PublicOpening[] | null;
    versioning: VersioningStatus | null;
    /** The settings that it has, of those that the viewer may read. */
    has: FormName[];
    quota: BucketQuota | null;
  } | null;
  problem: string | null;
}

export interface BucketsView {
  usage: Usage;
  buckets: BucketRow[];
  /** The marker of the next page. */
  next: string | null;
}

export interface PolicyDraftView {
  text: string;
  isPublic: boolean;
}
