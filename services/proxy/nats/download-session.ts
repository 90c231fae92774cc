import type { SessionRequest } from '#api';
import type { Content } from '#gateway';
import { StoreError } from '#protocol';
import { deferred, hold, release } from '#runtime';
import type { ApiAnswer } from './messages.js';
import type { TransferSession } from './sessions.js';

/** Hands out a range of one version, a message at a time, as the client asks for it. */
export class DownloadSession implements TransferSession {
  isOver = false;
  readonly #outcome = deferred<unknown>();
  readonly ended = this.#outcome.promise;
  readonly #chunks: AsyncGenerator<Uint8Array, void>;
  #rest: Uint8Array | undefined;
  #reading = false;

  constructor(
    private readonly content: Content,
    private offset: number,
    private readonly end: number,
    private readonly chunkBytes: number,
  ) {
    this.#chunks = content.read(offset, end);
  }

  async handle(request: SessionRequest): Promise<ApiAnswer> {
    if (request.do !== 'read') throw new StoreError('bad-request', 'A download takes read and close');
    if (this.isOver || this.#reading || request.offset !== this.offset) {
      throw new StoreError('conflict', `The download goes on at byte ${this.offset}, one read at a time`);
    }
    return { json: { offset: request.offset }, bytes: await this.next() };
  }

  /** The next message's bytes. After the last of them, or a failure, the session is over. */
  async next(): Promise<Uint8Array[]> {
    const pieces: Uint8Array[] = [];
    const stop = Math.min(this.end, this.offset + this.chunkBytes);
    this.#reading = true;
    try {
      while (this.offset < stop) {
        const chunk = this.#rest ?? (await this.#chunks.next()).value;
        if (!chunk) throw new StoreError('unavailable', `The object ended at byte ${this.offset}`);
        const length = Math.min(chunk.length, stop - this.offset);
        pieces.push(hold(chunk.subarray(0, length)));
        this.#rest = length < chunk.length ? hold(chunk.subarray(length)) : undefined;
        this.offset += length;
        release(chunk);
      }
    } catch (error) {
      this.#outcome.resolve(error);
      this.close();
      throw error;
    }
    this.#reading = false;
    if (this.offset === this.end) this.close();
    return pieces;
  }

  close(): void {
    if (this.isOver) return;
    this.isOver = true;
    const isWhole = this.offset === this.end;
    this.#outcome.resolve(
      isWhole ? undefined : new StoreError('short-body', `The download was closed at byte ${this.offset}`),
    );
    this.#chunks.return().catch(() => undefined);
    this.content.close();
  }
}
