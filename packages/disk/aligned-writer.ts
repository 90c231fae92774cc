import { totalLength, type WritableFile } from '#runtime';

/** This must match native/transfer.cc, which sends writes of this size and more around the page cache. */
const DIRECT_BYTES = 64 * 1024;
const PAGE_BYTES = 4096;

/** Cuts off a copy of the last `length` bytes. */
function splitEnd(pieces: readonly Uint8Array[], length: number): [front: Uint8Array[], end: Buffer] {
  const front = [...pieces];
  const end = Buffer.allocUnsafe(length);
  for (let missing = length; missing > 0;) {
    const last = front.pop()!;
    const kept = Math.max(0, last.length - missing);
    missing -= last.length - kept;
    end.set(last.subarray(kept), missing);
    if (kept > 0) front.push(last.subarray(0, kept));
  }
  return [front, end];
}

/**
 * Holds back the unfinished page at the end of a large write, and puts it in front of the next. Fragments are
 * not a whole number of pages, and each seam would otherwise be a small write of its own, far from the rest.
 */
export class AlignedWriter implements WritableFile {
  #held: { position: number; bytes: Buffer } | undefined;
  /** Bytes that were held back count as written, so if they fail later, so must the sync. */
  #earlier: Promise<unknown> = Promise.resolve();

  constructor(private readonly file: WritableFile) {}

  async write(position: number, pieces: readonly Uint8Array[]): Promise<void> {
    const held = this.#held;
    const follows = held !== undefined && held.position + held.bytes.length === position;
    const flushed = follows || !held ? undefined : this.#flush();
    const start = follows ? held.position : position;
    const whole = follows ? [held.bytes, ...pieces] : pieces;
    const end = start + totalLength(whole);
    const [front, rest] = splitEnd(whole, end - start >= DIRECT_BYTES ? end % PAGE_BYTES : 0);
    this.#held = rest.length > 0 ? { position: end - rest.length, bytes: rest } : undefined;
    if (flushed) await flushed;
    const written = this.file.write(start, front);
    await (follows ? this.#track(written) : written);
  }

  async sync(): Promise<void> {
    await this.#flush();
    await this.file.sync();
  }

  close(): Promise<void> {
    return this.#flush().finally(() => this.file.close());
  }

  async #flush(): Promise<void> {
    const held = this.#held;
    this.#held = undefined;
    if (held) await this.#track(this.file.write(held.position, [held.bytes])).catch(() => undefined);
    await this.#earlier;
  }

  #track(written: Promise<void>): Promise<void> {
    this.#earlier = Promise.allSettled([this.#earlier, written]).then((results) => {
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    });
    this.#earlier.catch(() => undefined);
    return written;
  }
}
