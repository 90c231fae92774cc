// A store's settings (swift.conf, rings, users and tuning): their format, their copy on each host, and how a change
// reaches every process.
export {
  type Bundle,
  changedFiles,
  includes,
  isNewer,
  makeBundle,
  parseBundle,
  sameBytes,
  supersedes,
} from './bundle.js';
export * from './device-copy.js';
export * from './features.js';
export { SettingsFolder } from './folder.js';
export { fetchBundle, replicateSettings, type BundleStore } from './replicator.js';
export * from './publish.js';
export * from './recovered.js';
export * from './releases.js';
export * from './root-keys.js';
export * from './settings.js';
export * from './tuning.js';
export * from './users-file.js';
