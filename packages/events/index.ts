// The store's public events: where they come from, and the JetStream stream that keeps them for applications.
export { ContainerConsumer } from './consumer.js';
export { followContainer, type Waiting } from './container-events.js';
export { EventPublisher } from './publisher.js';
export * from './sources.js';
export { readEvents } from './stream.js';
