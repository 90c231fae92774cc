export * from './calls.js';
export * from './events.js';
