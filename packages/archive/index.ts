// What a device stores and how: archives and their trailers, which version wins, Swift's file names, digests, and the
// device's own folder with its identity and health.
export * from './checksums.js';
export * from './contents.js';
export * from './digest.js';
export * from './expiry-index.js';
export { DiskHealth, DISTRUST_MS, faultOf, PROBE_FILE } from './disk-health.js';
export { LOCK_FILE } from './disk-lock.js';
export { CUTOVER_FILE, LABEL_FILE, readLabel, TEMP_FOLDER, writeLabel } from './label.js';
export * from './layout.js';
export * from './open-archive.js';
export * from './record-format.js';
export * from './local-device.js';
export { HUNG_SECONDS } from './watchdog.js';
