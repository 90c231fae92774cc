export * from './bytes.js';
export * from './nats.js';
export * from './processes.js';
export * from './wait.js';
