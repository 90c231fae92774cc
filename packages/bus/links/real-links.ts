// Links over a Unix socket that only this user can open, and over TLS at an address that the operator gave.
// The TLS has no certificates: the secret is its pre-shared key, so each end proves to the other that it holds it.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { hostname } from 'node:os';
import tls from 'node:tls';
import type { Logger } from 'pino';
import type { Cancel, FrameHandler, Link, LinkOffer, Links } from '#runtime';
import { SocketLink } from './socket-link.js';
import { expectPrivate, prepareSocketPath } from './socket-path.js';

/** The limit holds for the Unix socket and for the TLS address, each by itself. */
const MAX_LINKS = 1024;
const HANDSHAKE_MS = 3000;
const WELCOME = Buffer.from('apus link 1');
/** OpenSSL ties a pre-shared key from a callback to SHA-256. */
const TLS_SETTINGS = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' } as const;

const keyOf = (secret: string | Buffer): Buffer => createHash('sha256').update(secret).digest();

export class RealLinks implements Links {
  offer: LinkOffer | undefined;
  readonly secret = randomBytes(32).toString('hex');
  readonly #servers: net.Server[] = [];
  readonly #accepted = new Set<Link>();
  #handler: FrameHandler | undefined;

  /** Only processes with the same `host` try each other's Unix sockets. */
  constructor(
    readonly mode: Links['mode'],
    private readonly log: Logger,
    private readonly host = hostname(),
  ) {}

  async listenOnSocket(path: string): Promise<void> {
    await prepareSocketPath(path);
    await this.#listen(net.createServer(this.#admit), { path });
    this.offer = { ...this.offer, socket: { host: this.host, path } };
  }

  async listenOnAddress(host: string, port: number): Promise<void> {
    const settings = {
      ...TLS_SETTINGS,
      handshakeTimeout: HANDSHAKE_MS,
      pskCallback: () => keyOf(this.secret),
    };
    const server = tls.createServer(settings, this.#admit).on('tlsClientError', (error, socket) => {
      this.log.debug({ reason: error.message }, 'refused a link');
      socket.destroy();
    });
    await this.#listen(server, { host, port });
    this.offer = { ...this.offer, tls: { host, port: (server.address() as net.AddressInfo).port } };
  }

  accept(handler: FrameHandler): Cancel {
    this.#handler = handler;
    return () => {
      this.#handler = undefined;
      for (const link of this.#accepted) link.close('this process is stopping');
    };
  }

  canReach({ socket, tls: address }: LinkOffer): boolean {
    return socket?.host === this.host || address !== undefined;
  }

  async dial({ socket, tls: address }: LinkOffer, secret: string, handler: FrameHandler): Promise<Link> {
    if (socket?.host === this.host) {
      try {
        await expectPrivate(socket.path);
        return await greet((onread) => net.connect({ path: socket.path, onread }), secret, handler);
      } catch (error) {
        // Containers may share a host's name, and not its files.
        if (!address) throw error;
      }
    }
    if (!address) throw new Error('the link is for another host');
    const settings: tls.ConnectionOptions = {
      ...TLS_SETTINGS,
      ...address,
      // Left to NODE_TLS_REJECT_UNAUTHORIZED, this could be off, and the greeting would tell a stranger the secret.
      rejectUnauthorized: true,
      pskCallback: () => ({ psk: keyOf(secret), identity: 'apus' }),
      // This is asked only of a server that shows a certificate, which it does only if it lacks the key.
      checkServerIdentity: () => new Error('the other end does not know the secret'),
    };
    return greet(() => tls.connect(settings), secret, handler);
  }

  /** Stops listening, and removes the socket. */
  close(): void {
    for (const server of this.#servers.splice(0)) server.close();
  }

  async #listen(server: net.Server, place: net.ListenOptions): Promise<void> {
    server.maxConnections = MAX_LINKS;
    // Without `exclusive`, the supervisor of `apus up` would hold the socket on this process's behalf.
    await once(server.listen({ ...place, exclusive: true }), 'listening');
    server.on('error', (error) => this.log.warn({ reason: error.message }, 'could not take a link'));
    this.#servers.push(server.unref());
  }

  readonly #admit = (socket: net.Socket): void => {
    const handler = this.#handler;
    if (!handler) {
      socket.destroy();
      return;
    }
    const greeted = (greeting: Buffer): void => {
      if (!timingSafeEqual(keyOf(greeting), keyOf(this.secret))) throw new Error('the secret is wrong');
      link.send([WELCOME]);
    };
    const link: Link = new SocketLink(() => socket, greeted, handler);
    this.#accepted.add(link);
    void link.closed.then((reason) => {
      this.#accepted.delete(link);
      this.log.debug({ reason }, 'a link to this process ended');
    });
  };
}

function greet(
  open: (onread: net.OnReadOpts) => net.Socket,
  secret: string,
  handler: FrameHandler,
): Promise<Link> {
  return new Promise((resolve, reject) => {
    const greeted = (greeting: Buffer): void => {
      if (!greeting.equals(WELCOME)) throw new Error('the other end is no link');
      resolve(link);
    };
    const link: Link = new SocketLink(open, greeted, handler);
    link.send([Buffer.from(secret)]);
    void link.closed.then((reason) => reject(new Error(reason)));
  });
}
