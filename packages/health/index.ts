export * from './census.js';
export { decide, fullMargin } from './decide.js';
export * from './examination.js';
export * from './health.js';
export * from './inquiry.js';
export * from './plan.js';
export { HEALTH_STATES, type HealthState } from './summary.js';
export * from './tally.js';
