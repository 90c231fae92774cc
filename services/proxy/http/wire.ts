import type { Duplex } from 'node:stream';
import type { Clock } from '#runtime';

/** Reading stops while this much waits to be taken. */
const READ_AHEAD_BYTES = 256 * 1024;
const MAX_WAITING_CHUNKS = 1024;

/** A socket as bytes that are pulled and pushed. Chunks pass through as they are, without a copy. */
export class Wire {
  /** The client will send no more. */
  ended = false;
  readonly #chunks: Buffer[] = [];
  #buffered = 0;
  #onInput: (() => void) | undefined;
  #onDrain: (() => void) | undefined;

  constructor(
    readonly socket: Duplex,
    private readonly clock: Clock,
  ) {
    const end = (): void => {
      this.ended = true;
      this.#onInput?.();
    };
    socket.on('data', (chunk: Buffer) => {
      this.#buffered += chunk.length;
      if (this.#chunks.push(chunk) >= MAX_WAITING_CHUNKS || this.#buffered >= READ_AHEAD_BYTES)
        socket.pause();
      this.#onInput?.();
    });
    socket.on('end', end);
    socket.on('drain', () => this.#onDrain?.());
    socket.on('close', () => {
      end();
      this.#onDrain?.();
    });
    // A client's reset needs no handling, since `close` follows it.
    socket.on('error', () => undefined);
  }

  get buffered(): number {
    return this.#buffered;
  }

  get hasInput(): boolean {
    return this.#buffered > 0;
  }

  /** Up to `limit` bytes of what has arrived. */
  take(limit = Infinity): Buffer | undefined {
    let chunk = this.#chunks.shift();
    if (!chunk) return undefined;
    if (chunk.length > limit) {
      this.#chunks.unshift(chunk.subarray(limit));
      chunk = chunk.subarray(0, limit);
    }
    this.#buffered -= chunk.length;
    if (this.#buffered < READ_AHEAD_BYTES / 2 && this.#chunks.length < MAX_WAITING_CHUNKS / 2)
      this.socket.resume();
    return chunk;
  }

  /** The next chunk, or its part up to and with `mark`; one character for each byte. */
  takeThrough(mark: string, limit: number): string {
    const chunk = this.#chunks[0];
    const at = chunk?.indexOf(mark, 0, 'latin1') ?? -1;
    return this.take(at < 0 ? limit : Math.min(limit, at + mark.length))?.toString('latin1') ?? '';
  }

  /** Returns bytes that were taken too early. */
  putBack(bytes: string): void {
    if (!bytes) return;
    this.#chunks.unshift(Buffer.from(bytes, 'latin1'));
    this.#buffered += bytes.length;
  }

  /** False if `ms` pass before there is input or an end. A caller that was waiting already is woken. */
  input(ms: number): Promise<boolean> {
    this.#onInput?.();
    return new Promise((resolve) => {
      const settle = (arrived: boolean): void => {
        cancel();
        this.#onInput = undefined;
        resolve(arrived);
      };
      const cancel = this.clock.after(Math.max(0, ms), () => settle(false));
      this.#onInput = () => settle(true);
    });
  }

  /** Waits until the client has taken what was written, and closes the connection after `ms`. */
  drained(ms: number): Promise<void> | undefined {
    if (!this.socket.writableNeedDrain || this.socket.destroyed) return undefined;
    return new Promise((resolve) => {
      const cancel = this.clock.after(ms, () => this.socket.destroy());
      this.#onDrain = () => {
        cancel();
        this.#onDrain = undefined;
        resolve();
      };
    });
  }
}
