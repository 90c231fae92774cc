// Logins, permissions and configuration of the NATS server.
export type { BusAccess, Cluster } from './access.js';
export { CLUSTER_FOLDER, configureCluster } from './cluster-files.js';
export { grantLogin, managedAccess, revokeLogin } from './logins.js';
export { inboxOf, LOGINS } from './permissions.js';
export { serverName } from './server-config.js';
