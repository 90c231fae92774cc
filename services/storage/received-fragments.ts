// The fragments of one archive as they arrive. The archive is finished only if every fragment matches the checksum in
// the sender's footer.
import { checksumAt, isCoherent, segmentCount } from '#archive';
import { crc32 } from '#codec';
import { StoreError, type Trailer } from '#protocol';
import type { ArchiveWriter } from './backend.js';
import type { StorageDevice } from './storage-device.js';

const MAX_SEGMENTS = 2 ** 21;
const MAX_ARCHIVE_BYTES = 2 ** 36;

/** Passes an archive's fragments on to the backend, and notes what arrived so that the footer can be checked. */
export class ReceivedFragments {
  readonly #checksums = new Map<number, number>();
  readonly #writes = new Map<number, Promise<void>>();
  #fragmentSize: number | undefined;
  #length = 0;

  constructor(
    private readonly device: StorageDevice,
    private readonly writer: ArchiveWriter,
  ) {}

  /** Fragments may come in any order. A repeated one is written once. */
  write(segment: number, fragmentSize: number, bytes: Uint8Array): Promise<void> {
    if (!this.#writes.has(segment)) {
      this.#accept(segment, fragmentSize, bytes);
      this.#writes.set(segment, this.writer.write(segment * fragmentSize, bytes));
    }
    return this.#writes.get(segment)!;
  }

  /** Compares what arrived with what the sender says it sent, and finishes the archive. */
  async finish(trailer: Trailer, lastFragment: Uint8Array): Promise<void> {
    if (!isCoherent(trailer)) throw new StoreError('bad-message', 'the footer of an archive');
    const segments = segmentCount(trailer);
    const isLastNew = lastFragment.length > 0 && !this.#checksums.has(segments - 1);
    if (isLastNew) this.#accept(segments - 1, trailer.partSize, lastFragment);
    if (
      this.#length !== trailer.length ||
      this.#checksums.size !== segments ||
      (segments > 0 && this.#fragmentSize !== trailer.partSize)
    ) {
      throw new StoreError('corrupt', `an archive of ${this.#length} bytes in place of ${trailer.length}`);
    }
    for (let segment = 0; segment < segments; segment++)
      if (this.#checksums.get(segment) !== checksumAt(trailer, segment))
        throw new StoreError('corrupt', `fragment ${segment} of an archive`);
    await this.writer.finish(trailer, isLastNew ? lastFragment : new Uint8Array(0));
  }

  #accept(segment: number, fragmentSize: number, bytes: Uint8Array): void {
    this.#fragmentSize ??= fragmentSize;
    if (
      fragmentSize !== this.#fragmentSize ||
      bytes.length > fragmentSize ||
      segment >= MAX_SEGMENTS ||
      segment * fragmentSize > MAX_ARCHIVE_BYTES
    ) {
      throw new StoreError('bad-message', `fragment ${segment} of an archive`);
    }
    this.device.localDevice.takeRoom(bytes.length);
    this.#length += bytes.length;
    this.#checksums.set(segment, crc32(bytes));
  }
}
