// Logins, permissions and configuration of the NATS server.
export { type BusAccess, changeAccess, Cluster, natsOptions, newPassword, readAccess } from './access.js';
export { applicationProblem, inboxOf, LOGINS } from './permissions.js';
export { clusterConfigs, serverName } from './server-config.js';
