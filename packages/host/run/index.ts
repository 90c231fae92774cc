// Starts the actors of a process's roles. This is the only place where services are wired together.
export { startActorProcess } from './actor-process.js';
export { serveOwnMetrics, startConsoleRole } from './console-role.js';
export { parseDevice } from './devices.js';
export { configFor, type RoleHost, roles } from './roles.js';
