// Keeps devices that were adopted from Swift out of service until it is certain that Swift has stopped writing to them.
export { type Fingerprint, fingerprintOf } from './fingerprint.js';
export { awaitsHandover, changesSinceAdoption, markDevices } from './handover.js';
export { runningSwift } from './running.js';
export { hashesIn, holdsObjects, namesIn, partitionsIn, policyFolders } from './tree.js';
