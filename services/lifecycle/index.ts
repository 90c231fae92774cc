// All that deletes or moves objects by rule. It has no role of its own: auditors run expiry, proxies carry out
// buckets' rules and free unused parts, and reconstructors migrate containers. Every delete goes through the gateway.
// The encryption of a bucket and the pace of `apus pack` run in the process that asks for them.
export * from './encrypt/encrypt.js';
export { Expiry } from './expiry.js';
export { migrationMachine } from './migrate/machine.js';
export { finishMigration } from './migrate/migration.js';
export { startMigrator } from './migrate/migrator.js';
export { beginMigration } from './migrate/phases.js';
export * from './pack.js';
export type { SweepTiming } from './parts/collector.js';
export { startPartCleanup } from './parts/index.js';
export { previewPass, requestPass } from './rules/on-demand.js';
export { rateOf as lifecycleRateOf } from './rules/pace.js';
export type { DueItem } from './rules/pass.js';
export {
  type PassPosition,
  type PassTally,
  readPosition as readLifecyclePosition,
} from './rules/position.js';
export { type RuleTiming, startLifecycleRules } from './rules/worker.js';
