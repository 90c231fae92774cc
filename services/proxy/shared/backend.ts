import type { Authenticator } from '#auth';
import type { Catalog } from '#listings';
import type { ObjectStore } from '#objects';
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
}
