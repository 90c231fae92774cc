// Rewinds a bucket to an earlier time. It runs in the process that asks for it: `apus restore`, or the console.
export type { RestoreDoubt } from './plan.js';
export * from './restore.js';
