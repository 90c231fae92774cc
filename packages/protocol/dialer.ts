// Keeps this process's direct links to others. A link is dialled when it is first wanted, and nobody waits for
// that: calls go by the bus until it is up.
import type { Link, LinkOffer, Links, Runtime } from '#runtime';
import { messageOf } from './faults.js';
import type { Heartbeat } from './notices.js';
import type { Peer } from './peer.js';

interface Route {
  link?: Link;
  /** When to dial next, on `clock.elapsed()`. It is infinite while a link is open or being dialled. */
  dialAt: number;
  failures: number;
}

const FIRST_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 30_000;

export class Dialer {
  /** The route to each other process, by its address. */
  readonly #routes = new Map<string, Route>();

  constructor(
    private readonly runtime: Pick<Runtime, 'clock' | 'log'>,
    readonly links: Links,
    private readonly peer: Peer,
  ) {}

  linkTo({ address, host, link: offer }: Heartbeat): Link | undefined {
    if (!offer || !this.links.canReach(offer)) return undefined;
    const route = this.#routes.get(address) ?? { dialAt: -Infinity, failures: 0 };
    this.#routes.set(address, route);
    if (this.runtime.clock.elapsed() >= route.dialAt) void this.#keep(route, address, host, offer);
    return route.link;
  }

  forget(address: string): void {
    this.#routes.get(address)?.link?.close('its process has gone');
    this.#routes.delete(address);
  }

  close(): void {
    for (const address of this.#routes.keys()) this.forget(address);
  }

  async #keep(route: Route, address: string, host: string, offer: LinkOffer): Promise<void> {
    const { clock, log } = this.runtime;
    route.dialAt = Infinity;
    try {
      route.link = await this.peer.dial(address, offer);
      if (this.#routes.get(address) !== route) return route.link.close('its process has gone');
      route.failures = 0;
      log.debug({ host, address }, 'opened a direct link');
      log.debug({ host, address, reason: await route.link.closed }, 'a direct link ended');
    } catch (error) {
      // A first failure mostly means that the process has just died, which is reported elsewhere.
      if (++route.failures === 3)
        log.warn(
          { host, ...offer, reason: messageOf(error) },
          'no direct link, so the bus carries its bytes',
        );
    }
    route.link = undefined;
    route.dialAt = clock.elapsed() + Math.min(FIRST_PAUSE_MS * 2 ** route.failures, MAX_PAUSE_MS);
  }
}
