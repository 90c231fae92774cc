// Cuts a link's byte stream into frames: `u32 length | bytes`. An empty frame is only a sign of life.
import { takeBuffer } from '#runtime';

export const LENGTH_BYTES = 4;
/** Small frames share one read of this size. Of a large one, no more than this has to be copied. */
const SCRATCH_BYTES = 16 * 1024;

export class FrameReader {
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  readonly #length = Buffer.alloc(LENGTH_BYTES);
  /** Undefined while a length is being read. */
  #frame: Buffer | undefined;
  #filled = 0;

  /** A frame over `limit` is refused by its length, before any memory is taken for it. */
  constructor(
    public limit: number,
    private readonly deliver: (frame: Buffer) => void,
  ) {}

  /** Where the socket should put its next bytes: straight into their frame, if one has begun. */
  nextBuffer(): Buffer {
    return this.#frame?.subarray(this.#filled) ?? this.#scratch;
  }

  /** The socket has put `count` bytes into `nextBuffer()`. */
  received(count: number): void {
    if (this.#frame) this.#advance(count);
    else this.copyFrom(this.#scratch.subarray(0, count));
  }

  /** For a socket that brings buffers of its own. */
  copyFrom(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const count = chunk.copy(this.#frame ?? this.#length, this.#filled, at);
      at += count;
      this.#advance(count);
    }
  }

  #advance(count: number): void {
    const frame = this.#frame;
    this.#filled += count;
    if (this.#filled < (frame ?? this.#length).length) return;
    this.#filled = 0;
    this.#frame = undefined;
    if (frame) return this.deliver(frame);
    const length = this.#length.readUInt32LE();
    if (length > this.limit) throw new Error(`a frame of ${length} bytes is over the limit of ${this.limit}`);
    if (length > 0) this.#frame = takeBuffer(length);
  }
}
