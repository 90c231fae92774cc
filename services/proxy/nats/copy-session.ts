import type { CopyProgress, ObjectDescription, SessionRequest } from '#api';
import type { Content } from '#gateway';
import { StoreError } from '#protocol';
import { type Clock, within } from '#runtime';
import type { NatsCall } from './call.js';
import type { ApiAnswer } from './messages.js';
import type { TransferSession } from './sessions.js';

const DEFAULT_WAIT_SECONDS = 10;

/** A copy can take longer than a request may, so it goes on for as long as its client keeps asking about it. */
export class CopySession implements TransferSession {
  /** It is set only once the outcome was handed out, so that the session is not evicted before that. */
  isOver = false;
  readonly ended: Promise<unknown>;
  readonly #stored: Promise<ObjectDescription>;
  readonly #progress: CopyProgress = { copied: 0 };
  #isClosed = false;

  constructor(
    private readonly clock: Clock,
    private readonly opener: NatsCall,
    copy: (read: (source: Content) => AsyncIterable<Uint8Array>) => Promise<ObjectDescription>,
  ) {
    this.#stored = copy((source) => this.#read(source));
    // If the copy fails, the error is thrown to whoever waits for it.
    this.ended = this.#stored.then(
      () => undefined,
      (error: unknown) => error,
    );
  }

  async wait(seconds = DEFAULT_WAIT_SECONDS): Promise<CopyProgress> {
    const object = await within(this.clock, seconds * 1000, this.#stored).catch((error: unknown) => {
      this.isOver = true;
      throw error;
    });
    if (object) this.isOver = true;
    return { ...this.#progress, object };
  }

  async handle(request: SessionRequest): Promise<ApiAnswer> {
    if (request.do !== 'wait') throw new StoreError('bad-request', 'A copy takes wait and close');
    return { json: await this.wait(request.waitSeconds) };
  }

  close(): void {
    this.#isClosed = true;
  }

  #expectOpen(): void {
    if (this.#isClosed) throw new StoreError('unreachable', 'The copy was closed before its end');
    if (this.opener.isRevoked) throw new StoreError('unauthorized', 'Access was revoked during the copy');
  }

  async *#read(source: Content): AsyncGenerator<Uint8Array, void> {
    this.#progress.size = source.size;
    for await (const chunk of source.read()) {
      this.#expectOpen();
      this.#progress.copied += chunk.length;
      yield chunk;
    }
    this.#expectOpen();
  }
}
