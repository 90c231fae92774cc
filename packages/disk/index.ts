// The real disk behind the runtime's `Disk` interface, and the host's own files and locks.
export * from './attributes.js';
export * from './light.js';
export { RealDisk } from './real-disk.js';
