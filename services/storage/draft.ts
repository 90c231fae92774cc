import { checksumAt, isCoherent, seal, segmentCount, type LocalDevice } from '#archive';
import { crc32 } from '#codec';
import { StoreError, type Trailer } from '#protocol';
import type { WritableFile } from '#runtime';
import type { TempFolder } from './scratch.js';

const MAX_SEGMENTS = 2 ** 21;
const MAX_ARCHIVE_BYTES = 2 ** 36;

/** An archive while it is being received, under a temporary name. */
export class TempArchive {
  readonly path: string;
  readonly #parts = new Map<number, { checksum: number; written: Promise<void> }>();
  #file: Promise<WritableFile> | undefined;
  #closed: Promise<void> | undefined;
  #partSize: number | undefined;
  #length = 0;

  constructor(
    private readonly localDevice: LocalDevice,
    private readonly scratch: TempFolder,
  ) {
    this.path = scratch.newPath();
  }

  /** Parts may come in any order. A repeated one is written once. */
  write(
    segment: number,
    partSize: number,
    bytes: Uint8Array,
    behind: readonly Uint8Array[] = [],
  ): Promise<void> {
    const repeated = this.#parts.get(segment);
    if (repeated) return repeated.written;
    this.#partSize ??= partSize;
    const position = segment * partSize;
    if (
      partSize !== this.#partSize ||
      bytes.length > partSize ||
      segment >= MAX_SEGMENTS ||
      position > MAX_ARCHIVE_BYTES
    ) {
      throw new StoreError('bad-message', `part ${segment} of an archive`);
    }
    this.localDevice.expectRoom(bytes.length);
    // Free space is measured once a second; until then, count what we take of it.
    this.localDevice.space.freeBytes -= bytes.length;
    this.#length += bytes.length;
    const written = this.#open().then((file) => file.write(position, [bytes, ...behind]));
    this.#parts.set(segment, { checksum: crc32(bytes), written });
    return written;
  }

  /** Compares what arrived with what the sender says it sent, adds the trailer, and syncs the file. */
  async finish(trailer: Trailer, lastPart: Uint8Array): Promise<void> {
    if (!isCoherent(trailer)) throw new StoreError('bad-message', 'the footer of an archive');
    const segments = segmentCount(trailer);
    if (lastPart.length > 0) await this.write(segments - 1, trailer.partSize, lastPart, [seal(trailer)]);
    else await (await this.#open()).write(trailer.length, [seal(trailer)]);

    if (
      this.#length !== trailer.length ||
      this.#parts.size !== segments ||
      (segments > 0 && this.#partSize !== trailer.partSize)
    ) {
      throw new StoreError('corrupt', `an archive of ${this.#length} bytes in place of ${trailer.length}`);
    }
    for (let segment = 0; segment < segments; segment++) {
      const part = this.#parts.get(segment);
      if (part?.checksum !== checksumAt(trailer, segment))
        throw new StoreError('corrupt', `part ${segment} of an archive`);
      await part.written;
    }
    await (await this.#open()).sync();
    await this.#close();
  }

  /** Never fails. */
  async discard(): Promise<void> {
    if (!this.#file) return;
    await this.#close().catch(() => undefined);
    await this.scratch.discard(this.path);
  }

  #open(): Promise<WritableFile> {
    return (this.#file ??= this.localDevice.createTempFile(this.path));
  }

  #close(): Promise<void> {
    // A descriptor closed under a write could be given to another file first.
    const writes = Promise.allSettled([...this.#parts.values()].map((part) => part.written));
    return (this.#closed ??= writes.then(async () => (await this.#file)?.close()));
  }
}
