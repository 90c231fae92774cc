export { errandHost } from './sources.js';
export * from './transfer.js';
