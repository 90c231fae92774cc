import { StoreError } from '#protocol';
import type { Clock } from '#runtime';
import { isToken, resemblesFraming, TOKEN } from './fields.js';
import { MAX_HEAD_BYTES, MAX_HEADERS, MAX_LINE_BYTES, type Head } from './head.js';
import type { Wire } from './wire.js';

/** A client that sends less than this within the stall limit counts as stalled. */
const PROGRESS_BYTES = 1024;

const QUOTED = String.raw`"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const EXTENSION = String.raw`;[ \t]*${TOKEN}(?:[ \t]*=[ \t]*(?:${TOKEN}|${QUOTED}))?[ \t]*`;
/** Extensions mean nothing to us, but another server would read on past the line for a quote left open. */
const CHUNK_LINE = new RegExp(String.raw`^([0-9a-f]{1,12})[ \t]*(?:${EXTENSION})*$`, 'i');

/** If any line passed for a trailer, a body without its last empty line would swallow the next request. */
function isTrailer(line: string): boolean {
  const name = line.slice(0, Math.max(line.indexOf(':'), 0));
  return isToken(name) && !resemblesFraming(name) && /^[\t -~\x80-\xff]*$/.test(line);
}

const malformed = (): StoreError => new StoreError('bad-request', 'The chunked body is malformed.');

/** One request's body, whether it has a length or comes in chunks. */
export class RequestBody implements AsyncIterable<Buffer> {
  received = 0;
  /** Whether the whole body has been read, so that the next request can follow. */
  complete: boolean;
  #begun = false;
  #released = false;
  #padding = 0;
  #waited = 0;
  #nextMark = PROGRESS_BYTES;

  constructor(
    private readonly wire: Wire,
    private readonly head: Pick<Head, 'contentLength' | 'chunked'>,
    private readonly stallLimit: { clock: Clock; stallMs: number },
    private readonly onFirstRead: () => void,
  ) {
    this.complete = !head.chunked && !head.contentLength;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
    if (this.#begun) throw new Error('a request body was read twice');
    this.#begun = true;
    if (!this.#released) this.onFirstRead();
    const { chunked, contentLength = 0 } = this.head;
    for (let left = chunked ? await this.#chunkSize() : contentLength; left > 0;) {
      if (!this.wire.hasInput || this.#released) await this.#arrival();
      const chunk = this.wire.take(left);
      if (!chunk) continue;
      left -= chunk.length;
      this.received += chunk.length;
      if (this.received >= this.#nextMark) {
        this.#waited = 0;
        this.#nextMark = this.received + PROGRESS_BYTES;
      }
      this.complete = !chunked && left === 0;
      yield chunk;
      if (left > 0 || !chunked) continue;
      if ((await this.#line()) !== '') throw malformed();
      left = await this.#chunkSize();
    }
  }

  /** Ends the exchange. A reader that is still running must not get bytes of the next request. */
  release(): void {
    this.#released = true;
  }

  /** Drops a body that nobody read, if all of it is here already, so that the connection can be kept. */
  skipIfArrived(): void {
    const left = (this.head.contentLength ?? Infinity) - this.received;
    if (this.complete || this.#begun || left > this.wire.buffered) return;
    this.#begun = true;
    for (let skipped = 0; skipped < left;) skipped += this.wire.take(left - skipped)?.length ?? 0;
    this.complete = true;
  }

  /** After the last chunk, it also passes over the trailers. */
  async #chunkSize(): Promise<number> {
    const line = await this.#line();
    const digits = CHUNK_LINE.exec(line)?.[1];
    if (!digits) throw malformed();
    // A chunk is a view, so whoever keeps it keeps the padding around it too.
    this.#padding += line.length - digits.length;
    if (this.#padding > MAX_HEAD_BYTES + this.received)
      throw new StoreError('bad-request', 'The chunks have more extensions than data.');
    const size = parseInt(digits, 16);
    if (size > 0) return size;
    for (let count = 0, trailer; (trailer = await this.#line()) !== ''; count++)
      if (count >= MAX_HEADERS || !isTrailer(trailer)) throw malformed();
    this.complete = true;
    return 0;
  }

  async #line(): Promise<string> {
    let line = '';
    while (!line.endsWith('\n')) {
      if (line.length >= MAX_LINE_BYTES) throw malformed();
      await this.#arrival();
      line += this.wire.takeThrough('\n', MAX_LINE_BYTES);
    }
    if (!line.endsWith('\r\n') || line.indexOf('\r') !== line.length - 2) throw malformed();
    return line.slice(0, -2);
  }

  /** Only time spent waiting for the client counts against it, so a slow disk never cuts an upload. */
  async #arrival(): Promise<void> {
    const { clock, stallMs } = this.stallLimit;
    while (!this.wire.hasInput || this.#released) {
      if (this.wire.ended || this.#released)
        throw new StoreError('short-body', `After ${this.received} bytes`);
      const since = clock.elapsed();
      const arrived = await this.wire.input(stallMs - this.#waited);
      if (!arrived) throw new StoreError('body-timeout', `After ${this.received} bytes`);
      this.#waited += clock.elapsed() - since;
    }
  }
}
