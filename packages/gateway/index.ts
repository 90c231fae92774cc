// The one door to objects and containers, for every front end, the console and every background job. Each operation
// takes a `GatewayCaller`, and has the access decision made before it touches anything.
export { AccessRecord } from './access-record.js';
export { type Body, capped, collect } from './body.js';
export * from './buckets/access.js';
export { AccessConflict, checkOwnership } from './buckets/access-checks.js';
export { type BucketMeter, MAX_LABELLED_BUCKETS, OTHER_BUCKETS } from './bucket-meter.js';
export type { SettingsCheck } from './buckets/change.js';
export { NameTaken } from './buckets/claims.js';
export * from './buckets/cors.js';
export type { BucketSearch, FoundBucket } from './buckets/names.js';
export * from './buckets/operations.js';
export * from './buckets/overview.js';
export {
  type BucketSettings,
  isEmpty as isEmptySettings,
  MAX_SETTING_BYTES,
  MAX_SETTINGS_BYTES,
  rulesIn,
  type SettingName,
  settingOf,
} from './buckets/settings.js';
export type { DecisionRecord, GatewayCaller } from './caller.js';
export { AccessRefusal } from './refusal.js';
export * from './consumers.js';
export * from './containers.js';
export { dropCopy } from './delete.js';
export { MAX_DYNAMIC_SEGMENTS, parseDynamicManifest } from './dynamic-listing.js';
export * from './encryption/index.js';
export { Gateway, type GatewayOptions } from './gateway.js';
export { type Content, type Description, MAX_MANIFEST_DEPTH, storedContent } from './large-objects.js';
export * from './limits.js';
export {
  type ByteSpan,
  LISTED_ETAG,
  ownsSegments,
  readManifest,
  type Segment,
  segmentLength,
  splitSegmentName,
  staticSummary,
  type StoredSegment,
} from './manifest.js';
export { unlessMissing } from './missing.js';
export { type Completion, completeUpload, type NamedPart } from './multipart/complete.js';
export type { UploadEnding, UploadTiming } from './multipart/endings.js';
export { UploadError } from './multipart/errors.js';
export {
  ALGORITHM_NAMES,
  type MarkerRecord,
  MAX_PARTS,
  MIN_PART_BYTES,
  parsePartName,
  PARTS,
  readRecord,
  records,
  targetsName,
  type UploadName,
  uploadOf,
} from './multipart/layout.js';
export {
  type Attributes,
  openPartStore,
  type OpenUpload,
  type Part,
  type PartSource,
  type PartStore,
} from './multipart/part-store.js';
export * from './multipart/uploads.js';
export { objectFact } from './object-access.js';
export * from './object-acls.js';
export * from './object-headers.js';
export { ACCOUNT_QUOTA_BYTES, CONTAINER_QUOTA_BYTES, CONTAINER_QUOTA_COUNT, isQuota } from './quotas.js';
export * from './read.js';
export * from './read-acl.js';
export { authorizeSegments } from './segment-access.js';
export { checkSegments, type SegmentCheck } from './segment-check.js';
export { removeObject } from './remove.js';
export { type LinkReadOptions, MAX_SYMLINK_HOPS } from './symlinks/follow.js';
export { type Symlink, symlinkOf, symlinkOfRow, targetOfSymlink } from './symlinks/record.js';
export { storeSymlink } from './symlinks/store.js';
export * from './tags.js';
export * from './text.js';
export * from './versions/index.js';
export { revealMissing } from './reveal-missing.js';
export { updateObject } from './update.js';
export { putManifest, storeObject, type WriteOptions } from './write.js';
