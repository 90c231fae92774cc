import net from 'node:net';
import tls from 'node:tls';
import { z } from 'zod';
import { hold, release } from '../buffers.js';
import { every, systemClock } from '../clock.js';
import { type WireMessage, WireParser } from './parser.js';

export interface NatsOptions {
  /** `nats://[user:password@]host[:port]`, or `tls://`. A user without a password is a token. */
  servers: readonly string[];
  user?: string;
  password?: string;
  tls?: Pick<tls.ConnectionOptions, 'ca' | 'cert' | 'key'>;
  /** Shown by the server's monitoring. */
  name?: string;
}

export interface LinkEvents {
  message(message: WireMessage): void;
  /** A refusal by the server, such as a missing permission. */
  refused(reason: string): void;
  lost(cause: Error): void;
}

const ServerInfo = z.object({
  max_payload: z.number(),
  tls_required: z.boolean().optional(),
  jetstream: z.boolean().optional(),
  cluster: z.string().optional(),
});
const HANDSHAKE_MS = 5000;
const LAZY_MS = 20;
const PING_MS = 1000;
/** A server that has said nothing for this many pings is frozen or cut off. */
const MAX_SILENT_PINGS = 4;

function credentials(url: URL, options: NatsOptions): Record<string, string | undefined> {
  if (!url.username) return { user: options.user, pass: options.password };
  const user = decodeURIComponent(url.username);
  return url.password ? { user, pass: decodeURIComponent(url.password) } : { auth_token: user };
}

/** One TCP or TLS connection to one NATS server. It is not used again once it is lost. */
export class Link {
  maxPayload = 0;
  clustered = false;
  /** Settles when the server has accepted or refused us. */
  readonly ready: Promise<void>;
  readonly #url: URL;
  readonly #stopPinging = every(systemClock, PING_MS, () => this.#checkSilence());
  readonly #pongs: ((() => void) | undefined)[] = [];
  readonly #lazyTimer = setTimeout(() => this.#writeLazy(), LAZY_MS).unref();
  #lazy = '';
  #socket: net.Socket;
  #silentPings = 0;
  #state: 'greeting' | 'signing-in' | 'open' | 'lost' = 'greeting';
  #accept!: () => void;
  #refuse!: (cause: Error) => void;

  constructor(
    server: string,
    private readonly options: NatsOptions,
    private readonly events: LinkEvents,
  ) {
    this.#url = new URL(server.includes('://') ? server : `nats://${server}`);
    const deadline = setTimeout(() => this.destroy(new Error('no answer from a NATS server')), HANDSHAKE_MS);
    this.ready = new Promise<void>((resolve, reject) => {
      this.#accept = resolve;
      this.#refuse = reject;
    }).finally(() => clearTimeout(deadline));
    const port = Number(this.#url.port || 4222);
    this.#socket = this.#watch(
      net.connect({ host: this.#host, port, noDelay: true, onread: this.#reader() }),
    );
  }

  get unsentBytes(): number {
    return this.#socket.writableLength;
  }

  /** Everything written in one turn of the event loop leaves in one system call. */
  write(chunk: string | Uint8Array): void {
    const socket = this.#socket;
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => {
        this.#writeLazy();
        socket.uncork();
      });
    }
    const held = typeof chunk === 'string' ? chunk : hold(chunk);
    if (held === chunk) socket.write(chunk);
    else socket.write(held, () => release(held as Uint8Array));
  }

  /** For what may wait a moment: it leaves with the next write, and so saves a system call at each end. */
  writeLazily(text: string): void {
    if (!this.#lazy) this.#lazyTimer.refresh();
    this.#lazy += text;
  }

  /** Resolves when the server has handled all that was written, or the link is lost. */
  flush(): Promise<void> {
    return new Promise((resolve) => (this.#state === 'lost' ? resolve() : this.#ping(resolve)));
  }

  destroy(cause: Error): void {
    if (this.#state === 'lost') return;
    const wasOpen = this.#state === 'open';
    this.#state = 'lost';
    this.#stopPinging();
    this.#socket.destroy();
    this.#refuse(cause);
    for (const waiter of this.#pongs.splice(0)) waiter?.();
    if (wasOpen) this.events.lost(cause);
  }

  #writeLazy(): void {
    if (this.#lazy) this.#socket.write(this.#lazy);
    this.#lazy = '';
  }

  get #host(): string {
    return this.#url.hostname.replace(/^\[|\]$/g, '');
  }

  #watch(socket: net.Socket): net.Socket {
    return socket
      .on('error', (error) => this.destroy(error))
      .on('close', () => this.destroy(new Error('the server closed the connection')));
  }

  #reader(): net.OnReadOpts {
    const parser = new WireParser({
      message: (message) => this.events.message(message),
      control: (line) => this.#control(line),
    });
    return {
      buffer: () => parser.nextBuffer(),
      callback: (length) => {
        this.#silentPings = 0;
        try {
          parser.received(length);
        } catch (error) {
          this.destroy(error instanceof Error ? error : new Error(String(error)));
        }
        return true;
      },
    };
  }

  #control(line: string): void {
    if (line === 'PING') this.write('PONG\r\n');
    else if (line === 'PONG') this.#pongs.shift()?.();
    else if (line.startsWith('-ERR') && this.#state === 'open') this.events.refused(line.slice(5));
    else if (line.startsWith('-ERR')) this.destroy(new Error(line.slice(5)));
    else if (line.startsWith('INFO ') && this.#state === 'greeting') this.#signIn(line.slice(5));
  }

  #signIn(greeting: string): void {
    const info = ServerInfo.parse(JSON.parse(greeting));
    this.#state = 'signing-in';
    this.maxPayload = info.max_payload;
    this.clustered = info.cluster !== undefined;
    if (info.tls_required || this.options.tls || this.#url.protocol === 'tls:') {
      const secure = tls.connect({ ...this.options.tls, socket: this.#socket, host: this.#host });
      this.#socket = this.#watch(secure);
      this.#pump(secure, this.#reader());
    }
    const settings = {
      verbose: false,
      protocol: 1,
      headers: true,
      no_responders: true,
      name: this.options.name,
    };
    this.write(`CONNECT ${JSON.stringify({ ...settings, ...credentials(this.#url, this.options) })}\r\n`);
    this.#ping(() => {
      if (this.#state !== 'signing-in') return;
      this.#state = 'open';
      this.#accept();
    });
  }

  /** A socket upgraded to TLS hands out buffers of its own, which are copied to where the parser wants them. */
  #pump(socket: net.Socket, reader: net.OnReadOpts): void {
    const next = reader.buffer as () => Uint8Array;
    socket.on('data', (chunk: Buffer) => {
      for (let at = 0; at < chunk.length;) {
        const target = next();
        const copied = chunk.copy(target, 0, at);
        at += copied;
        reader.callback(copied, target);
      }
    });
  }

  #ping(answered?: () => void): void {
    this.#pongs.push(answered);
    this.write('PING\r\n');
  }

  #checkSilence(): void {
    if (this.#state !== 'open') return;
    if (++this.#silentPings > MAX_SILENT_PINGS) this.destroy(new Error('the server stopped answering'));
    else if (this.#silentPings > 1) this.#ping();
  }
}
