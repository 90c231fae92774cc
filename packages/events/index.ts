export { EventPublisher } from './publisher.js';
export * from './sources.js';
export { readEvents } from './stream.js';
