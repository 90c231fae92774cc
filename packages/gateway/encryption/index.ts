// What the gateway offers of encryption to other packages.
export * from './configuration.js';
export { type CustomerKeyOption, ENCRYPTION } from './keys.js';
export type { BucketEncryption } from './setting.js';
