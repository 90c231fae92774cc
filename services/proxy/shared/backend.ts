import type { Authenticator } from '#auth';
import type { Catalog } from '#catalog';
import type { ObjectInfo, ObjectStore } from '#objects';
import type { TopologySource } from '#ring';
import type { Clock, Logger, Random } from '#runtime';

/** All that a front end works with. */
export interface Backend {
  objects: ObjectStore;
  catalog: Catalog;
  auth: Authenticator;
  topology: TopologySource;
  clock: Clock;
  random: Random;
  log: Logger;
  /** Told of each version that a client overwrote or deleted, so that segments which it owned can be freed. */
  onDiscard: Set<(txn: string, old: ObjectInfo, successor?: ObjectInfo) => void>;
  /** Told when a manifest that owns its segments is opened. What each gives back is called when it closes. */
  onRead: Set<(info: ObjectInfo) => () => void>;
}
