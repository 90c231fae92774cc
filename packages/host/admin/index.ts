// What an operator does to a store: change its devices, policies, regions and keys, migrate a container, and run repair.
export { bucketNamed } from './buckets.js';
export {
  addStoreDevices,
  awaitDrained,
  healthIfRunning,
  type RemovalOptions,
  removeStoreDevices,
  setDeviceWeight,
} from './devices.js';
export * from './encrypt.js';
export { addKey, disableKey, enableKey, removeKey } from './keys.js';
export * from './keyring.js';
export * from './keyring-backup.js';
export { describeLevel, raiseStoreLevel, requireStoreFeature } from './level.js';
export * from './lifecycle.js';
export { migrateContainer } from './migration.js';
export { nameOf, namesOf } from './names.js';
export { type JoinRequest, NEW_DEVICE } from './new-devices.js';
export * from './pack.js';
export { addStorePolicy, addStoreRegion, type PolicyRequest, type PolicyRingRequest } from './policies.js';
export { releaseDevices, resumeDevices } from './release.js';
export { reloadSettings } from './reload.js';
export { repairStore } from './repair.js';
export * from './restore.js';
export { awaitRebalance } from './ring-changes.js';
