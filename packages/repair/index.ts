// Repair decides what each object needs, and moves the archives. It does not choose when: the reconstructor
// (services/reconstructor) schedules the work, and storage answers the `repair.*` calls for its own disks.
// - Compare: scan.ts asks the devices, and partition-diff.ts and census.ts narrow down where they differ.
// - Decide: decide.ts makes one object's plan, without I/O. plan-batches.ts and plan-refills.ts gather small transfers.
// - Execute: execute/ carries a plan out, and transfer/ copies and rebuilds archives.
// - Report: health/ turns the same comparison into the store's health.
export { callDevice, CONFIRM_TIMEOUT_MS } from './call-device.js';
export * from './census.js';
export { decide, fullMargin } from './decide.js';
export type { DeviceHealth } from './health/devices.js';
export type { TransferPacing } from './execute/delegate.js';
export { BatchRepair, type Delivery } from './execute/batch-repair.js';
export { actionsLeft, hasOwnReconstructor, ObjectRepair } from './execute/object-repair.js';
export { reclaim } from './execute/reclaim.js';
export * from './partition-diff.js';
export * from './health/gather.js';
export { chooseScheme, layoutWarnings, type Remedy } from './health/layout.js';
export { leads } from './leader.js';
export { Pacer } from './pacer.js';
export * from './scan.js';
export * from './plan.js';
export { planBatches } from './plan-batches.js';
export { planRefills, type Refill } from './plan-refills.js';
export { rebuildBatch } from './transfer/batch.js';
export { rebuildPartitions, type RefillOrder } from './transfer/refill.js';
export { archiveIn, isIntact, type WholeArchive } from './transfer/whole-archive.js';
export { accessSentence, heldUpSentence } from './health/summary.js';
export * from './health/report.js';
export * from './tally.js';
export {
  REPAIR_HEDGE_DELAY_MS,
  runTransfer,
  type TransferBytes,
  type TransferResult,
} from './transfer/transfer.js';
