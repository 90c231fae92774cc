import type { ServerResponse } from 'node:http';
import type { Clock } from '#runtime';
import type { Reply } from './types.js';

/** A chunk is handed to the socket in views of this size, so that a slow reader's progress shows. */
const SLICE_BYTES = 256 * 1024;

/** Writes one reply. */
export class Outgoing {
  sent = 0;

  constructor(
    private readonly response: ServerResponse,
    private readonly patience: { clock: Clock; stallMs: number },
  ) {}

  async send({ status, headers, body }: Reply): Promise<void> {
    const { response } = this;
    const bodiless = status === 204 || status === 304 || response.req.method === 'HEAD';
    if (typeof body === 'object' && Symbol.asyncIterator in body) {
      if (!bodiless) return this.#stream(status, headers, body);
      return void response.writeHead(status, headers).end();
    }
    // Before a string, node:http would write the headers as UTF-8 too.
    const bytes = typeof body === 'string' ? Buffer.from(body) : body;
    if (status !== 304) headers['Content-Length'] ??= bytes?.length ?? 0;
    response.writeHead(status, headers);
    if (bodiless || !bytes) return void response.end();
    await this.#write(bytes);
    response.end();
  }

  async #stream(status: number, headers: Reply['headers'], body: AsyncIterable<Uint8Array>): Promise<void> {
    const { response } = this;
    const length = headers['Content-Length'] === undefined ? undefined : Number(headers['Content-Length']);
    // The last chunk waits for the stream's clean end: once a client has every byte, it cannot be told of a failure.
    let last: Uint8Array | undefined;
    let produced = 0;
    for await (const chunk of body) {
      if (chunk.length === 0) continue;
      produced += chunk.length;
      if (length !== undefined && produced > length) break;
      if (produced === length) {
        last = chunk;
        continue;
      }
      if (!response.headersSent) response.writeHead(status, headers);
      await this.#write(chunk);
      if (response.destroyed) return;
    }
    if (length !== undefined && produced !== length) {
      throw new Error(`a body of ${length} bytes gave ${produced}`);
    }
    if (!response.headersSent) response.writeHead(status, headers);
    if (last) await this.#write(last);
    response.end();
  }

  async #write(chunk: Uint8Array): Promise<void> {
    for (let at = 0; at < chunk.length && !this.response.destroyed; at += SLICE_BYTES) {
      const slice = chunk.length > SLICE_BYTES ? chunk.subarray(at, at + SLICE_BYTES) : chunk;
      this.sent += slice.length;
      if (!this.response.write(slice)) await this.#drained();
    }
  }

  #drained(): Promise<void> {
    const { response } = this;
    return new Promise((resolve) => {
      const done = (): void => {
        cancel();
        response.off('drain', done).off('close', done);
        resolve();
      };
      const cancel = this.patience.clock.after(this.patience.stallMs, () => {
        response.destroy();
        done();
      });
      response.on('drain', done).on('close', done);
    });
  }
}
