import { hold, release, takeBuffer } from '../buffers.js';

export interface WireMessage {
  subject: string;
  sid: number;
  reply: string | undefined;
  /** From the header line, when the server itself answers: 503 means that nobody listens. */
  status: number | undefined;
  /** The whole block of header lines, if it has one. */
  headers: string | undefined;
  data: Buffer;
}

export interface WireEvents {
  message(message: WireMessage): void;
  /** Any other line: INFO, PING, PONG, +OK, -ERR. */
  control(line: string): void;
}

const SCRATCH_BYTES = 32 * 1024;
const MAX_LINE_BYTES = 64 * 1024;
const MAX_MESSAGE_BYTES = 65 * 2 ** 20;
const LINE_FEED = 10;

interface Partial {
  message: WireMessage;
  headerBytes: number;
  /** The payload and the CRLF behind it. */
  target: Buffer;
  filled: number;
}

/**
 * Reads what a NATS server sends. The socket asks where to put its next bytes, so the bulk of a large
 * message lands in that message's own buffer and is never copied.
 */
export class WireParser {
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  #line = '';
  #partial: Partial | undefined;
  #direct = false;

  constructor(private readonly events: WireEvents) {}

  nextBuffer(): Buffer {
    const partial = this.#partial;
    this.#direct = partial !== undefined && partial.target.length - partial.filled >= SCRATCH_BYTES;
    return partial && this.#direct ? partial.target.subarray(partial.filled) : this.#scratch;
  }

  /** `length` bytes were put into the last `nextBuffer()`. Throws if they are not the NATS protocol. */
  received(length: number): void {
    if (this.#partial && this.#direct) return this.#advance(this.#partial, length);
    const bytes = this.#scratch.subarray(0, length);
    for (let at = 0; at < length;) {
      if (this.#partial) {
        const copied = bytes.copy(this.#partial.target, this.#partial.filled, at);
        at += copied;
        this.#advance(this.#partial, copied);
        continue;
      }
      const end = bytes.indexOf(LINE_FEED, at);
      this.#line += bytes.toString('latin1', at, end < 0 ? length : end);
      if (this.#line.length > MAX_LINE_BYTES) throw new Error('the server sent an endless line');
      if (end < 0) return;
      const line = this.#line.slice(0, -1);
      this.#line = '';
      at = end + 1;
      this.#parseLine(line);
    }
  }

  #parseLine(line: string): void {
    const hasHeaders = line.startsWith('HMSG ');
    if (!hasHeaders && !line.startsWith('MSG ')) return this.events.control(line);
    const words = line.split(/ +/);
    const size = Number(words.pop());
    const headerBytes = hasHeaders ? Number(words.pop()) : 0;
    const [, subject, sid, reply] = words;
    if (
      !subject ||
      !Number.isInteger(size) ||
      size > MAX_MESSAGE_BYTES ||
      !(headerBytes >= 0 && headerBytes <= size)
    ) {
      throw new Error('the server sent a malformed message line');
    }
    const target = takeBuffer(size + 2);
    const message = {
      subject,
      sid: Number(sid),
      reply,
      status: undefined,
      headers: undefined,
      data: hold(target.subarray(headerBytes, size)),
    };
    this.#partial = { message, headerBytes, target, filled: 0 };
  }

  #advance(partial: Partial, bytes: number): void {
    partial.filled += bytes;
    if (partial.filled < partial.target.length) return;
    this.#partial = undefined;
    if (partial.headerBytes > 0) {
      const headers = partial.target.toString('utf8', 0, Math.min(partial.headerBytes, MAX_LINE_BYTES));
      const status = /^NATS\/1\.0 (\d{3})/.exec(headers)?.[1];
      Object.assign(partial.message, { headers, status: status ? Number(status) : undefined });
    }
    release(partial.target);
    this.events.message(partial.message);
  }
}
