// The interfaces through which actors reach the world (bus, disk, clock and random source), and small helpers. The
// simulator runs the production code by passing its own implementations.
export type { Logger } from 'pino';
export * from './bounded-cache.js';
export * from './bus.js';
export * from './clock.js';
export * from './concurrency.js';
export * from './counters.js';
export * from './disk.js';
export * from './json.js';
export * from './links.js';
export * from './machine.js';
export { type Md5, plainMd5, systemMd5 } from './md5.js';
export * from './random.js';
export * from './runtime.js';
export * from './typed-time.js';
export * from './buffers.js';
export { loadAddon } from './addons.js';
