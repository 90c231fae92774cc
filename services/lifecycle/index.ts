// All that deletes or moves objects by rule. It has no role of its own: auditors run expiry, and reconstructors
// run migration.
export { Expiry } from './expiry.js';
export { migrationMachine } from './migrate/machine.js';
export { finishMigration } from './migrate/migration.js';
export { startMigrator } from './migrate/migrator.js';
export { beginMigration } from './migrate/phases.js';
