// Swift's rings and swift.conf: reading and writing them, placing names on devices, and building and changing rings.
// Nothing here does I/O.
export {
  formatAffinity,
  LOCAL_FIRST,
  readPriority,
  type AffinityRule,
  type ReadAffinity,
} from './affinity.js';
export { formatBuilderFile, parseBuilderFile } from './builder/builder-file.js';
export {
  builderFromRing,
  createBuilder,
  overloadNeeded,
  ringOf,
  withDeviceChange,
  withDevices,
  withoutDevices,
  withMinPartHoursPassed,
  withSettings,
  type Builder,
  type BuilderSettings,
  type DeviceFields,
} from './builder/builder.js';
export {
  rebalance,
  rebalanceTogether,
  minPartSecondsLeft,
  type Rebalanced,
  type RebalanceOptions,
} from './builder/rebalance.js';
export { planCatalog } from './catalog-ring.js';
export { composeRings } from './composite.js';
export { checkEdit, type EditVerdict } from './edit-checks.js';
export { ConfigError, quote, RingError } from './errors.js';
export { parseIni, type Section, settingOf } from './ini.js';
export {
  DEVICE_FIELDS,
  type DeviceField,
  type DevicePattern,
  formatDevice,
  matching,
  newDeviceFrom,
  numberFrom,
  parsePattern,
  parseRingDevice,
  patternFrom,
} from './notation.js';
export {
  addDevices,
  addPolicy,
  addRegion,
  nextStep,
  removeDevice,
  setWeight,
  withPreviousRings,
} from './operations.js';
export { planStore, type StorePlan } from './plan-store.js';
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
  type NewPolicy,
  type Policy,
  type ReplicationPolicy,
  type RingKey,
} from './policy.js';
export { balanceOf, dispersionOf, movementBetween, type TierDispersion } from './quality.js';
export { deviceIdOf, present, replicaCount, sameRing, type RingData, type RingDevice } from './ring-data.js';
export type { NewDevice } from './ring-set.js';
export type { Step, StepOptions } from './store-edit.js';
export { formatRingFile, parseRingFile } from './ring-file.js';
export { Ring, type Device, type DeviceId } from './ring.js';
export { formatSwiftConf, parseSwiftConf, type Salt, type SwiftConf } from './swift-conf.js';
export { Topology, type Files, type TopologySource } from './topology.js';
export { type TrialCode, trialTopologies } from './trial-rings.js';
export { formatAddress } from './address.js';
