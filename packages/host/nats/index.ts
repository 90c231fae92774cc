// Logins, permissions and configuration of the NATS server.
export { type BusAccess, type Cluster, type NatsAccount, SIGN_INS } from './access.js';
export { nscAccountCommands } from './account-config.js';
export { configureAccount, grantImports, revokeImports } from './account-files.js';
export { CLUSTER_FOLDER, configureCluster } from './cluster-files.js';
export { FRAGMENT_FILE } from './explanations.js';
export { grantLogin, managedAccess, revokeLogin } from './logins.js';
export { inboxOf, LOGINS } from './permissions.js';
export { recoverBus } from './recover.js';
export { serverName } from './server-config.js';
