// What the gateway exports of versions and object lock. docs/internals/versions.md explains the design.
export { actionFor } from './actions.js';
export * from './configuration.js';
export * from './confirm.js';
export { copyVersion, isCopyOf } from './copy.js';
export { VersionError } from './errors.js';
export * from './jobs.js';
export * from './list.js';
export * from './locate.js';
export * from './lock.js';
export { clientNameOf, NULL_VERSION } from './names.js';
export { MARKER_CONTENT_TYPE } from './record.js';
export {
  type BucketVersioning,
  isLockInForce,
  LockConfiguration,
  versioningIn,
  versioningOf,
  VersioningSetting,
  versioningSettings,
  type VersioningStatus,
} from './settings.js';
export type {
  GatewayChange,
  OpenVersion,
  ObjectRemoval,
  RemoveOptions,
  VersionChoice,
  VersionedInfo,
  VersionReadOptions,
} from './types.js';
