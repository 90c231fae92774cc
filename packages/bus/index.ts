// The real bus behind the runtime's `Bus` and `Links` interfaces: NATS, JetStream and direct links.
export { bytesOf, BusConnection } from './connection.js';
export { ACTOR_INBOX, dial, type KeyFile, type NatsOptions, parseServer, readKeyFile } from './dial.js';
export { append, JetStreamRefusal, manage } from './jetstream.js';
export { BucketKey } from './key-value.js';
export { RealLinks } from './links/real-links.js';
export { linkSocketPath } from './links/socket-path.js';
export { NatsBus } from './nats-bus.js';
export { QUEUE_BYTES, SERVER_TAGS } from './work-queue.js';
