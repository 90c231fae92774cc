export { callDevice, CONFIRM_TIMEOUT_MS } from './call-device.js';
export * from './census.js';
export { decide, fullMargin } from './decide.js';
export type { DeviceHealth } from './device-health.js';
export * from './partition-diff.js';
export * from './health.js';
export { leads } from './leader.js';
export { Pacer } from './pacer.js';
export * from './scan.js';
export * from './plan.js';
export { accessSentence, HEALTH_STATES, type HealthState, heldUpSentence } from './summary.js';
export * from './tally.js';
export { errandHost } from './transfer/sources.js';
export {
  REPAIR_PATIENCE_MS,
  runTransfer,
  type TransferBytes,
  type TransferResult,
} from './transfer/transfer.js';
