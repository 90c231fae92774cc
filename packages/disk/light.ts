// The host's own files and locks, without the devices' disk code, for a process that must stay small.
import './sqlite-uris.js';

export * from './host-files.js';
export * from './host-locks.js';
export * from './write-probe.js';
