export * from './checksums.js';
export * from './digest.js';
export * from './deadlines.js';
export * from './layout.js';
export * from './open-archive.js';
export * from './seal.js';
export * from './volume.js';
