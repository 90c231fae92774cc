// The part of the runtime that loads no library, for a process that must stay small.
export * from './clock.js';
export * from './concurrency.js';
export * from './host-files.js';
export * from './host-locks.js';
export * from './write-probe.js';
export { TRANSFER_MODES } from './links.js';
