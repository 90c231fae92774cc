// The part of the runtime that loads no library, for a process that must stay small.
export * from './bounded-cache.js';
export * from './clock.js';
export * from './concurrency.js';
export { decodeText, parseTypedJson } from './json.js';
export { TRANSFER_MODES } from './links.js';
export { errorCode } from './disk.js';
export { systemRandom } from './random.js';
