// Gives a process the direct links that its transfer mode and its operator allow.
import { linkSocketPath, RealLinks } from '#bus';
import { messageOf } from '#protocol';
import type { Logger } from '#runtime';
import { StartRefusal } from '../errors.js';
import type { HostConfig } from '../store/config.js';

export function linksOf({ transfer = 'mixed' }: HostConfig, log: Logger): RealLinks | undefined {
  return transfer === 'bus' ? undefined : new RealLinks(transfer, log);
}

function parseLinkAddress(text: string): { host: string; port: number } {
  const url = URL.parse(`link://${text}`);
  const host = url?.hostname.replace(/^\[|\]$/g, '') ?? '';
  if (!url || !Number(url.port) || url.href !== `link://${url.host}` || ['0.0.0.0', '::'].includes(host))
    throw new StartRefusal(
      `A link's address is HOST:PORT, as other hosts reach this one, not ${JSON.stringify(text)}.`,
    );
  return { host, port: Number(url.port) };
}

/**
 * Listens for direct links. The process must have claimed its devices first, since the socket is named after their
 * `queue`.
 */
export async function takeLinks(
  links: RealLinks,
  { queue, address }: { queue: string; address: string | undefined },
  log: Logger,
): Promise<void> {
  if (address) {
    const { host, port } = parseLinkAddress(address);
    await links.listenOnAddress(host, port).catch((error: unknown) => {
      throw new StartRefusal(`Cannot take links at ${address}: ${messageOf(error)}`, { cause: error });
    });
  }
  await links
    .listenOnSocket(linkSocketPath(queue))
    .catch((error: unknown) =>
      log.warn(
        { reason: messageOf(error) },
        "no socket for direct links, so the bus carries this host's bytes",
      ),
    );
}
