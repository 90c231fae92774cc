// How Apus processes talk to each other, and the records that they store. calls/ and notices.ts are the tables of all
// messages. peer.ts sends and answers them, and directory.ts knows which process owns each device.
export * from './actor.js';
export * from './background.js';
export * from './calls/index.js';
export { SettingsVersion } from './calls/settings.js';
export { compiled } from './compiled.js';
export * from './directory.js';
export * from './faults.js';
export * from './feature-level.js';
export { UNKNOWN_CALL } from './long-calls.js';
export { PROTOCOL_VERSION } from './frame.js';
export * from './meta.js';
export { pack, unpack } from './msgpack.js';
export * from './notices.js';
export * from './object-lock.js';
export type { Destination } from './outbox.js';
export * from './paths.js';
export * from './peer.js';
export * from './reclaims.js';
export * from './records.js';
export * from './subjects.js';
export * from './version.js';
