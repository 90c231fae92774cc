// All that deletes or moves objects by rule. It has no role of its own: auditors run expiry, proxies free unused
// parts, and reconstructors migrate containers. Every delete goes through the gateway.
export { Expiry } from './expiry.js';
export { migrationMachine } from './migrate/machine.js';
export { finishMigration } from './migrate/migration.js';
export { startMigrator } from './migrate/migrator.js';
export { beginMigration } from './migrate/phases.js';
export type { SweepTiming } from './parts/collector.js';
export { startPartCleanup } from './parts/index.js';
