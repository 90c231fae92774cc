// Encryption at rest: frames, envelopes and sealed metadata. Nothing here does I/O, and random bytes come from the
// source that the caller hands over. docs/internals/encryption.md gives the formats and the reasons for them.
export * from './envelope.js';
export * from './errors.js';
export * from './frames.js';
export * from './keys.js';
export * from './memory-keyring.js';
export * from './metadata.js';
export { openText, sealText } from './seal.js';
