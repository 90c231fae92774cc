// Finds the client of a request that may have come through load balancers. Anyone can send X-Forwarded-For and
// X-Forwarded-Proto, so only the part that trusted proxies wrote is believed.
import { isIP, isIPv6, SocketAddress, type Socket } from 'node:net';
import type { Logger } from '#runtime';
import { AddressRanges, isAddressRange } from './address-ranges.js';

const MAX_TRUSTED_RANGES = 1024;
/** The longest chain of trusted proxies that is followed. */
const MAX_HOPS = 16;

export interface ClientView {
  address: string;
  /** Whether the client's own connection used TLS. */
  secure: boolean;
}

type RequestHeaders = Readonly<Record<string, string | string[] | undefined>>;

/** Why these cannot be the trusted proxies. */
export function trustedProxiesProblem(ranges: readonly string[]): string | undefined {
  if (ranges.length > MAX_TRUSTED_RANGES) return `there can be at most ${MAX_TRUSTED_RANGES} of them`;
  const wrong = ranges.find((range) => !isAddressRange(range));
  if (wrong === undefined) return undefined;
  return `${JSON.stringify(wrong)} is neither an IP address nor a range such as 10.0.0.0/24 or fd00::/64`;
}

/** A socket that listens on `::` shows its IPv4 clients as `::ffff:a.b.c.d`. */
const unmapped = (address: string): string => address.replace(/^::ffff:(?=\d+\.)/, '');

/** An entry of X-Forwarded-For, without the port that some balancers add. Each address gets one spelling. */
function addressIn(entry: string): string | undefined {
  const [, bracketed, withPort] = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(entry) ?? [];
  const address = (bracketed ?? withPort ?? entry).replace(/%.*/, '');
  if (isIPv6(address)) return unmapped(new SocketAddress({ address, family: 'ipv6' }).address);
  return isIP(address) ? address : undefined;
}

/** Each proxy appends to these headers, so the entry of the nearest one comes first here. */
function nearestFirst(header: RequestHeaders[string] = ''): string[] {
  const entries = String(header).split(',').slice(-MAX_HOPS);
  return entries.map((entry) => entry.trim()).reverse();
}

export class ClientResolver {
  readonly #trusted: AddressRanges;
  #hasWarned = false;

  constructor(
    trustedProxies: readonly string[] | undefined,
    private readonly log: Logger,
  ) {
    this.#trusted = new AddressRanges(trustedProxies ?? []);
  }

  clientOf({ socket, headers }: { socket: Socket; headers: RequestHeaders }): ClientView {
    const peer = { address: unmapped(socket.remoteAddress ?? ''), secure: 'encrypted' in socket };
    const { 'x-forwarded-for': addresses, 'x-forwarded-proto': protocols } = headers;
    if (addresses === undefined && protocols === undefined) return peer;
    if (!this.#trusted.has(peer.address)) {
      this.#warnOnce(peer.address);
      return peer;
    }

    let { address } = peer;
    let hop = 0;
    for (const [at, entry] of nearestFirst(addresses).entries()) {
      const sender = addressIn(entry);
      hop = at;
      address = sender ?? address;
      if (!sender || !this.#trusted.has(sender)) break;
    }
    if (protocols === undefined) return { address, secure: peer.secure };
    // The proxy that saw the client also saw its protocol. Proxies behind it may have passed that on, and added none.
    const seen = nearestFirst(protocols);
    return { address, secure: (seen[hop] ?? seen.at(-1))?.toLowerCase() === 'https' };
  }

  #warnOnce(address: string): void {
    // The socket of a client that has already gone has no address, and must not use up the one warning.
    if (this.#hasWarned || !address) return;
    this.#hasWarned = true;
    this.log.warn(
      { address },
      'X-Forwarded-For and -Proto from this address are ignored; if it is your balancer, add it to --trusted-proxies',
    );
  }
}
