import type { Logger } from 'pino';
import type { Bus } from './bus.js';
import type { Clock } from './clock.js';
import type { Links } from './links.js';
import type { Tracer } from './machine.js';
import type { Md5 } from './md5.js';
import type { Random } from './random.js';

/** An actor's whole world, apart from its disks. Production passes the real parts, the simulator its own. */
export interface Runtime {
  bus: Bus;
  /** Direct links to other processes. Without them, everything goes by the bus. */
  links?: Links;
  clock: Clock;
  random: Random;
  log: Logger;
  tracer: Tracer;
  /** Hashes off the event loop. Without it, hashing is done on the spot. */
  md5?: () => Md5;
}

/** A running actor. */
export interface Service {
  stop(): Promise<void>;
}

/** Where an actor serves HTTP. */
export interface Listen {
  host: string;
  port: number;
  /** In PEM form. */
  tls?: { cert: string | Buffer; key: string | Buffer };
  /** The addresses and CIDR ranges whose X-Forwarded-For and X-Forwarded-Proto are believed. */
  trustedProxies?: readonly string[];
}
