import type { Authenticator } from '#auth';
import type { Gateway } from '#gateway';
import type { TopologySource } from '#ring';
import type { Clock, Logger, Random } from '#runtime';

/** All that a front end works with. It reaches objects and containers only through the gateway. */
export interface ProxyContext {
  gateway: Gateway;
  auth: Authenticator;
  topology: TopologySource;
  clock: Clock;
  random: Random;
  log: Logger;
  /** `SCHEME://HOST[:PORT]`. Where it is set, every URL that a front end hands out begins with it. */
  publicUrl?: string;
}
