import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { z } from 'zod';
import type { ClientView } from '#forwarding';
import { AccessRecord } from '#gateway';
import { StoreError } from '#protocol';

/** A page may load only the console's own files, and may not be framed. */
const PAGE_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; img-src 'self'; " +
  "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const HEADERS = {
  'Content-Security-Policy': PAGE_POLICY,
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
};

const LONGEST_SILENCE_MS = 3_600_000;
const MAX_JSON_BYTES = 256 * 1024;

/** A refusal whose message is complete as it is. */
export class ConsoleError extends Error {
  constructor(
    readonly status: number,
    message: string,
    /** Names the refusal, for a page that offers a way out of it. */
    readonly code?: string,
  ) {
    super(message);
  }
}

/** One request and its answer. */
export class ConsoleRequest {
  readonly path: string;
  readonly query: URLSearchParams;
  readonly access = new AccessRecord();
  /** Bytes of the bodies so far. */
  received = 0;
  sent = 0;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    readonly txn: string,
    readonly client: ClientView,
  ) {
    const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
    this.path = path;
    this.query = new URLSearchParams(query);
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
  }

  /** Such as `GET /api/health`. */
  get route(): string {
    return `${this.request.method} ${this.path}`;
  }

  required(name: string): string {
    const value = this.query.get(name);
    if (value) return value;
    throw new ConsoleError(400, `The parameter "${name}" is missing.`);
  }

  /** Keeps the connection open although no bytes pass, for work such as copying a large object. */
  allowSilence(): void {
    this.response.setTimeout(LONGEST_SILENCE_MS);
  }

  /** The body, as it arrives. Leaving the loop early keeps the connection open for the answer. */
  async *body(): AsyncGenerator<Buffer, void> {
    try {
      for await (const chunk of this.request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
        this.received += chunk.length;
        yield chunk;
      }
    } catch (error) {
      throw new StoreError('short-body', 'the upload', error);
    }
  }

  async text(maxBytes: number): Promise<string> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of this.body()) {
      if ((size += chunk.length) > maxBytes)
        throw new ConsoleError(413, `What was sent is larger than the limit of ${maxBytes} bytes.`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  }

  /** The body as JSON of the given shape. */
  async parsed<Schema extends z.ZodType>(schema: Schema): Promise<z.output<Schema>> {
    const text = await this.text(MAX_JSON_BYTES);
    let value: unknown;
    try {
      value = JSON.parse(text);
    } catch {
      throw new ConsoleError(400, 'The body of the request is not JSON.');
    }
    const result = schema.safeParse(value);
    if (result.success) return result.data;
    const { path, message } = result.error.issues[0]!;
    throw new ConsoleError(400, path.length > 0 ? `"${path.join('.')}" is not valid. ${message}` : message);
  }

  send(status: number, type: string, body: string | Uint8Array): void {
    this.sent = Buffer.byteLength(body);
    this.response.writeHead(status, { 'Content-Type': type, 'Content-Length': this.sent }).end(body);
    this.request.resume();
  }

  json(value: unknown, status = 200): void {
    this.send(status, 'application/json', JSON.stringify(value));
  }

  /** Sends the bytes so that a browser only saves them, whatever they are. A failure breaks the connection. */
  async attachment(name: string, size: number, bytes: AsyncIterable<Uint8Array>): Promise<void> {
    const escaped = encodeURIComponent(name).replace(
      /['()*]/g,
      (one) => `%${one.charCodeAt(0).toString(16)}`,
    );
    this.response.writeHead(200, {
      'Content-Type': 'application/octet-stream',
      'Content-Length': size,
      'Content-Disposition': `attachment; filename*=UTF-8''${escaped}`,
      'Content-Security-Policy': "sandbox allow-downloads; default-src 'none'",
    });
    await pipeline(this.#counted(bytes), this.response);
  }

  async *#counted(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of bytes) {
      this.sent += chunk.length;
      yield chunk;
    }
  }
}
