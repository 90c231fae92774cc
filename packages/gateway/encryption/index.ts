// What the gateway offers of encryption to other packages.
export * from './configuration.js';
export { eventAttributesOf } from './events.js';
export { type CustomerKeyOption, ENCRYPTION } from './keys.js';
export * from './rewrite.js';
export * from './rewrite-listing.js';
export { BucketEncryption } from './setting.js';
