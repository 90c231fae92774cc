// Keeps devices that were adopted from Swift out of service until it is certain that Swift has stopped writing to them.
export { type Fingerprint, fingerprintOf } from './fingerprint.js';
export { awaitsCutover, changesSinceAdoption, markDevices } from './cutover.js';
export { runningSwift } from './swift-processes.js';
export { hashesIn, holdsObjects, namesIn, partitionsIn, policyFolders } from './swift-folders.js';
