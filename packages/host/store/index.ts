// A store's folder on this host, with its configuration and settings, and a command's visit to the running store.
export { applyHandEdits, changeSettings, withHandEdits } from './change-settings.js';
export { openClients } from './clients.js';
export {
  changeConfig,
  HostConfig,
  DeviceConfig,
  readCommandConfig,
  readConfig,
  Shape,
  urlOf,
  withFlags,
} from './config.js';
export { awaitOwners } from './connect.js';
export { holdsFiles, planFiles } from './create.js';
export { StoreDir } from './dir.js';
export { firstSettings, loadSettings, noStore } from './local-settings.js';
export { hintAtPrefix, parseContainerPath, parseObjectPath } from './paths.js';
export { loadPlugIns } from './plug-ins.js';
export { currentSettings, NotRunning, type StoreSession, withStore } from './session.js';
