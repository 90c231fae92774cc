export {
  formatAffinity,
  LOCAL_FIRST,
  readPriority,
  type AffinityRule,
  type ReadAffinity,
} from './affinity.js';
export { ConfigError, RingError } from './errors.js';
export { planStore, type NewDevice, type StorePlan } from './plan-store.js';
export {
  CONF_FILE,
  DEFAULT_EC_TYPE,
  DEFAULT_SEGMENT_SIZE,
  newContainerRefusal,
  previousRingFileName,
  ringFileName,
  ringName,
  schemeOf,
  type ErasurePolicy,
  type Policy,
  type ReplicationPolicy,
  type RingKey,
} from './policy.js';
export type { RingData, RingDevice } from './ring-data.js';
export { formatRingFile, parseRingFile } from './ring-file.js';
export { Ring, type Device, type DeviceId } from './ring.js';
export { formatSwiftConf, parseSwiftConf, type Salt, type SwiftConf } from './swift-conf.js';
export { Topology, type Files, type TopologySource } from './topology.js';
