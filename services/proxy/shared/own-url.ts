import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import type { Listen } from '#runtime';

/** The URL of this proxy for clients on other hosts. A proxy that listens on every address goes by its host's name. */
export function ownUrl({ host, port, tls }: Listen): string {
  const name = ['0.0.0.0', '::'].includes(host) ? hostname() : host;
  return `${tls ? 'https' : 'http'}://${isIPv6(name) ? `[${name}]` : name}:${port}`;
}
