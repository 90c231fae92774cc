// Makes a working DIR from the copies of the settings on a store's disks.
export { type Recovery, recoverStore } from './recover.js';
