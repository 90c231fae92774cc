import type { IncomingMessage, ServerResponse } from 'node:http';
import { StoreError } from '#protocol';
import type { Clock } from '#runtime';
import type { Headers, HttpRequest } from './types.js';

/** A client that sends less than this within the stall limit only holds a place. */
const PROGRESS_BYTES = 1024;
/** Clients send these twice at times, and mean them once. */
const SINGLE_HEADERS = new Set(['content-type', 'host']);

function joinHeaders(raw: readonly string[]): Headers {
  const headers = Object.create(null) as Record<string, string>;
  for (let at = 0; at < raw.length; at += 2) {
    const name = (raw[at] ?? '').toLowerCase();
    const value = raw[at + 1] ?? '';
    if (headers[name] === undefined) headers[name] = value;
    else if (!SINGLE_HEADERS.has(name)) headers[name] += `,${value}`;
  }
  return headers;
}

export class Incoming implements HttpRequest {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: Headers;
  readonly rawHeaders: readonly string[];
  readonly address: string;
  readonly contentLength: number | undefined;
  readonly chunked: boolean;
  user?: string;
  received = 0;

  constructor(
    readonly txn: string,
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
    private awaitsContinue: boolean,
    private readonly patience: { clock: Clock; stallMs: number },
  ) {
    const target = (message.url ?? '').replace(/^https?:\/\/[^/]*/, '');
    const mark = target.indexOf('?');
    this.method = message.method ?? '';
    this.path = mark < 0 ? target : target.slice(0, mark);
    this.query = mark < 0 ? '' : target.slice(mark + 1);
    this.rawHeaders = message.rawHeaders;
    this.headers = joinHeaders(this.rawHeaders);
    this.address = message.socket.remoteAddress ?? '';
    const length = this.headers['content-length'];
    this.contentLength = length === undefined ? undefined : Number(length);
    this.chunked = this.headers['transfer-encoding'] !== undefined;
  }

  get origin(): string {
    const { socket } = this.message;
    const host = this.headers.host ?? `${socket.localAddress}:${socket.localPort}`;
    return `${'encrypted' in socket ? 'https' : 'http'}://${host}`;
  }

  get body(): AsyncIterable<Buffer> {
    return { [Symbol.asyncIterator]: () => this.#read() };
  }

  /** Only time spent waiting for the client counts against it, so a slow disk never cuts an upload. */
  async *#read(): AsyncGenerator<Buffer, void> {
    const { message } = this;
    const { clock, stallMs } = this.patience;
    if (this.awaitsContinue && !this.response.headersSent) this.response.writeContinue();
    this.awaitsContinue = false;

    let wake = (): void => undefined;
    const notify = (): void => wake();
    let waited = 0;
    let nextMark = PROGRESS_BYTES;
    message.on('readable', notify).on('close', notify);
    try {
      for (;;) {
        const chunk = message.read() as Buffer | null;
        if (chunk) {
          this.received += chunk.length;
          if (this.received >= nextMark) [waited, nextMark] = [0, this.received + PROGRESS_BYTES];
          yield chunk;
          continue;
        }
        if (message.readableAborted) throw new StoreError('short-body', 'The client went away');
        if (message.complete) return;
        if (waited >= stallMs) throw new StoreError('body-timeout', `After ${this.received} bytes`);
        const since = clock.elapsed();
        const cancel = clock.after(stallMs - waited, notify);
        await new Promise<void>((resolve) => (wake = resolve));
        cancel();
        waited += clock.elapsed() - since;
      }
    } finally {
      message.off('readable', notify).off('close', notify);
    }
  }
}
