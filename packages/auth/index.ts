export * from './acl.js';
export * from './actions.js';
export * from './authenticator.js';
export * from './decide.js';
export * from './limiter.js';
export * from './rights.js';
export * from './secrets.js';
export * from './users.js';
