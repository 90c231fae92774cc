export * from './bytes.js';
export * from './certificate.js';
export * from './client.js';
export * from './nats.js';
export * from './processes.js';
export * from './store.js';
export * from './wait.js';
