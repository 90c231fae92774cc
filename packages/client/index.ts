// `apus/client`: the store for programs that have a NATS connection. These exports are released.
export type {
  ConsumerEntry,
  ContainerEntry,
  CopySource,
  ObjectDescription,
  ObjectEntry,
  PresignedUrl,
  StoreEvent,
  VersionEntry,
  VersioningStatus,
} from '#api';
export * from './client.js';
export { ApusError } from './errors.js';
export type { ConsumerDelivery, Delivery } from './events.js';
export type { ClientConnection, ClientOptions } from './transport.js';
export type { Chunks, TransferOptions } from './upload.js';
