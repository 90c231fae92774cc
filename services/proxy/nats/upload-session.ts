import { type ObjectDescription, type SessionRequest, UPLOAD_WINDOW } from '#api';
import type { SizeAndEtag, Upload } from '#objects';
import { StoreError } from '#protocol';
import { type Deferred, deferred } from '#runtime';
import type { ApiAnswer } from './messages.js';
import type { TransferSession } from './sessions.js';

/** Turns a client's writes into the body of one PUT. A write is answered when the PUT has taken it. */
export class UploadSession implements TransferSession {
  isOver = false;
  /** Settles once the devices are ready, or with the reason why the PUT cannot begin. */
  readonly opened: Promise<void>;
  readonly ended: Promise<unknown>;
  readonly #stored: Promise<ObjectDescription>;
  readonly #waiting: { bytes: Buffer; taken: Deferred<void> }[] = [];
  #wakeUp = deferred();
  #received = 0;
  #end: { etag: string | undefined } | StoreError | undefined;

  constructor(
    store: (source: Pick<Upload, 'body' | 'finish'>) => Promise<ObjectDescription>,
    private readonly chunkBytes: number,
  ) {
    const ready = deferred();
    this.#stored = store({ body: this.#body(ready), finish: (digest) => this.#check(digest) });
    this.opened = Promise.race([ready.promise, this.#stored.then(() => undefined)]);
    const over = (): void => {
      this.isOver = true;
      for (const { taken } of this.#waiting.splice(0)) taken.resolve();
    };
    this.#stored.then(over, over);
    this.ended = this.#stored.then(
      () => undefined,
      (error: unknown) => error,
    );
  }

  async handle(request: SessionRequest, bytes: Buffer): Promise<ApiAnswer> {
    if (request.do === 'write') return this.#write(request.offset, bytes);
    if (request.do !== 'finish')
      throw new StoreError('bad-request', 'An upload takes write, finish and close');
    const short = new StoreError('short-body', `${this.#received} of ${request.size} bytes arrived`);
    this.#endWith(request.size === this.#received ? { etag: request.etag } : short);
    return { json: await this.#stored };
  }

  close(): void {
    this.#endWith(new StoreError('short-body', 'The upload was closed before its finish'));
  }

  async #write(offset: number, bytes: Buffer): Promise<ApiAnswer> {
    if (bytes.length > this.chunkBytes)
      throw new StoreError('too-large', `A write has at most ${this.chunkBytes} bytes`);
    const isRepeat = offset + bytes.length <= this.#received;
    if (!isRepeat && !this.isOver) {
      if (offset !== this.#received || this.#end)
        throw new StoreError('conflict', `The upload goes on at byte ${this.#received}`);
      if (this.#waiting.length >= UPLOAD_WINDOW)
        throw new StoreError('busy', `${UPLOAD_WINDOW} writes are unanswered`);
      const taken = deferred();
      this.#received += bytes.length;
      this.#waiting.push({ bytes, taken });
      this.#wakeUp.resolve();
      await taken.promise;
    }
    if (this.isOver) await this.#stored;
    return { json: {} };
  }

  #endWith(end: { etag: string | undefined } | StoreError): void {
    this.#end ??= end;
    this.#wakeUp.resolve();
  }

  async *#body(ready: Deferred<void>): AsyncGenerator<Uint8Array, void> {
    ready.resolve();
    for (;;) {
      if (this.#end instanceof StoreError) throw this.#end;
      const next = this.#waiting.shift();
      next?.taken.resolve();
      if (next) yield next.bytes;
      else if (this.#end) return;
      else {
        this.#wakeUp = deferred();
        await this.#wakeUp.promise;
      }
    }
  }

  #check({ etag }: SizeAndEtag): undefined {
    const expected = this.#end instanceof StoreError ? undefined : this.#end?.etag;
    if (expected !== undefined && expected.toLowerCase() !== etag)
      throw new StoreError('bad-etag', 'The upload');
  }
}
