// Starts the actors of a process's roles. This is the only place where services are wired together.
export { serveHealth } from '../healthcheck/serve.js';
export { startActorProcess } from './actor-process.js';
export { serveOwnMetrics, startConsoleRole } from './console-role.js';
export { parseDevice } from './devices.js';
export type { RoleHost } from './role-host.js';
export { configFor, roles } from './roles.js';
