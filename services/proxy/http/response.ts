import { STATUS_CODES } from 'node:http';
import { type Clock, hold, release } from '#runtime';
import { isFieldName, isFieldValue } from './fields.js';
import type { Head } from './head.js';
import type { HttpReply, ReplyHeaders } from './types.js';
import type { Wire } from './wire.js';

/** A chunk goes to the socket in views of this size, so that a slow reader's progress shows. */
const SLICE_BYTES = 256 * 1024;
const LAST_CHUNK = '0\r\n\r\n';

/** Writes one reply. */
export class Response {
  /** 0 until the head is written. */
  status = 0;
  sent = 0;
  keepAlive = false;
  /** Whether the connection was gone before all of the reply had been written to it. */
  isAbandoned = false;
  #chunked = false;

  /** `mayKeepAlive` is asked when the head is written. */
  constructor(
    private readonly wire: Wire,
    private readonly request: Pick<Head, 'method' | 'legacy' | 'headers'>,
    private readonly stallLimit: { clock: Clock; stallMs: number },
    private readonly mayKeepAlive: () => boolean,
  ) {}

  writeContinue(): void {
    if (this.status === 0) this.wire.socket.write('HTTP/1.1 100 Continue\r\n\r\n', 'latin1');
  }

  async send({ status, headers, body }: HttpReply): Promise<void> {
    const bodiless = status === 204 || status === 304 || this.request.method === 'HEAD';
    if (typeof body === 'object' && Symbol.asyncIterator in body) {
      return bodiless ? this.#write(this.#head(status, headers, false)) : this.#stream(status, headers, body);
    }
    const bytes = typeof body === 'string' ? Buffer.from(body) : body;
    if (!bodiless) headers['Content-Length'] = bytes?.length ?? 0;
    else if (status !== 304) headers['Content-Length'] ??= bytes?.length ?? 0;
    return this.#write(this.#head(status, headers, false), bodiless ? undefined : bytes);
  }

  async #stream(status: number, headers: ReplyHeaders, body: AsyncIterable<Uint8Array>): Promise<void> {
    const length = headers['Content-Length'] === undefined ? undefined : Number(headers['Content-Length']);
    const head = (): string => (this.status ? '' : this.#head(status, headers, length === undefined));
    // The last chunk waits for the stream's clean end: a client that has every byte cannot be told of a failure.
    let last: Uint8Array | undefined;
    let produced = 0;
    for await (const chunk of body) {
      if (chunk.length === 0) continue;
      produced += chunk.length;
      if (produced > (length ?? Infinity)) break;
      if (produced === length) last = chunk;
      else await this.#write(head(), chunk);
      this.isAbandoned = this.wire.socket.destroyed;
      if (this.isAbandoned) return;
    }
    if (produced !== (length ?? produced)) throw new Error(`a body of ${length} bytes gave ${produced}`);
    await this.#write(head(), last);
    if (this.#chunked) await this.#write(LAST_CHUNK);
  }

  #head(status: number, headers: ReplyHeaders, openEnded: boolean): string {
    let text = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Client Disconnect'}\r\n`;
    for (const name in headers) {
      const value = String(headers[name]);
      if (!isFieldName(name) || !isFieldValue(value))
        throw new Error(`${JSON.stringify(name)} cannot be sent as a header`);
      text += `${name}: ${value}\r\n`;
    }
    const { legacy, headers: asked } = this.request;
    this.status = status;
    this.#chunked = openEnded && !legacy;
    this.keepAlive = !(openEnded && legacy) && this.mayKeepAlive();
    if (this.#chunked) text += 'Transfer-Encoding: chunked\r\n';
    if (!this.keepAlive) text += 'Connection: close\r\n';
    else if (asked.connection !== undefined) text += 'Connection: keep-alive\r\n';
    return `${text}Date: ${new Date(this.stallLimit.clock.now()).toUTCString()}\r\n\r\n`;
  }

  /** The text and the first bytes leave in one system call. */
  async #write(text: string, bytes: Uint8Array = new Uint8Array(0)): Promise<void> {
    const { socket } = this.wire;
    for (let at = 0; at < bytes.length || text; at += SLICE_BYTES, text = '') {
      this.isAbandoned = socket.destroyed;
      if (this.isAbandoned) break;
      const slice = hold(bytes.subarray(at, at + SLICE_BYTES));
      const framed = this.#chunked && slice.length > 0;
      if (framed) text += `${slice.length.toString(16)}\r\n`;
      socket.cork();
      if (text) socket.write(text, 'latin1');
      if (slice.length > 0) socket.write(slice, () => release(slice));
      if (framed) socket.write('\r\n', 'latin1');
      socket.uncork();
      this.sent += slice.length;
      await this.wire.drained(this.stallLimit.stallMs);
    }
    release(bytes);
  }
}
