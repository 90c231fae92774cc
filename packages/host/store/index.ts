// A store's folder on this host, with its configuration, settings and users, and a command's connection to the running
// store.
export { applyHandEdits, changeSettings } from './change-settings.js';
export { openClients } from './clients.js';
export {
  changeConfig,
  HostConfig,
  DeviceConfig,
  readConfig,
  StoreLayout,
  urlOf,
  withFlags,
} from './config.js';
export { awaitOwners } from './connect.js';
export { initStore } from './create.js';
export { StoreDir } from './dir.js';
export { firstSettings, loadSettings } from './local-settings.js';
export { parseContainerPath, parseObjectPath } from './paths.js';
export { loadPlugIns } from './plug-ins.js';
export { scaleRole } from './scale.js';
export { awaitEveryProcess, currentSettings, type StoreSession, withStore } from './session.js';
export { addUser, removeUser, setUserKey, userOf } from './users.js';
