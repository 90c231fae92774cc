// The real bus behind the runtime's `Bus` and `Links` interfaces: NATS, JetStream and direct links.
export { type AccountClient, accountClients, CLIENTS_SUBJECT } from './account-clients.js';
export { bytesOf, BusConnection } from './connection.js';
export {
  ACTOR_INBOX,
  dial,
  hostOf,
  type KeyFile,
  keyLogin,
  type NatsOptions,
  parseServer,
  passwordLogin,
  readKeyFile,
} from './dial.js';
export { append, JetStreamRefusal, manage, withJetStream } from './jetstream.js';
export { BucketKey } from './key-value.js';
export { RealLinks } from './links/real-links.js';
export { linkSocketPath } from './links/socket-path.js';
export { NatsBus } from './nats-bus.js';
export { withReplicas } from './replicas.js';
export { QUEUE_BYTES, SERVER_TAGS } from './work-queue.js';
