import { crc32 } from '#codec';
import { StoreError, Trailer } from '#protocol';
import type { Disk, ReadableFile } from '#runtime';
import { checksumAt, isCoherent, segmentCount } from './checksums.js';
import type { ArchiveFile } from './layout.js';
import { sealedLength, unseal } from './seal.js';

/** Holds the trailer of all but very large objects, and the whole of small ones. */
const TAIL_BYTES = 8 * 1024;

async function readTail(file: ReadableFile, length: number): Promise<Buffer> {
  const start = Math.max(0, file.size - length);
  const tail = await file.read(start, file.size - start);
  if (start + tail.length !== file.size) throw new StoreError('disk-error', 'a read ended early');
  return tail;
}

/** An archive's file with its verified trailer. Damage is reported as `corrupt`. */
export class OpenArchive {
  #holders = 1;

  private constructor(
    readonly file: ArchiveFile,
    readonly trailer: Trailer,
    private readonly handle: ReadableFile,
    /** The whole file, when reading the trailer brought it along. */
    private readonly whole: Buffer | undefined,
  ) {}

  static async open(disk: Disk, folder: string, file: ArchiveFile): Promise<OpenArchive> {
    const handle = await disk.open(`${folder}/${file.name}`);
    try {
      let tail = await readTail(handle, TAIL_BYTES);
      const trailerBytes = sealedLength(tail);
      if (trailerBytes > tail.length) tail = await readTail(handle, trailerBytes);
      const trailer = unseal(tail, Trailer);
      if (trailer.object.version !== file.version || trailer.index !== file.index) {
        throw new StoreError('corrupt', 'the file has the name of another archive');
      }
      if (trailer.length + trailerBytes !== handle.size || !isCoherent(trailer)) {
        throw new StoreError('corrupt', 'the archive has the wrong length');
      }
      return new OpenArchive(file, trailer, handle, tail.length === handle.size ? tail : undefined);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  get segments(): number {
    return segmentCount(this.trailer);
  }

  /** One segment's part, checked against the checksum that its sender gave it. */
  async read(segment: number): Promise<{ bytes: Buffer; checksum: number }> {
    if (segment >= this.segments)
      throw new StoreError('bad-request', `segment ${segment} of ${this.segments}`);
    const start = segment * this.trailer.partSize;
    const length = Math.min(this.trailer.partSize, this.trailer.length - start);
    const bytes = this.whole?.subarray(start, start + length) ?? (await this.handle.read(start, length));
    const checksum = checksumAt(this.trailer, segment);
    if (bytes.length !== length || crc32(bytes) !== checksum)
      throw new StoreError('corrupt', `segment ${segment}`);
    return { bytes, checksum };
  }

  /** Keeps the file open until one more `release`. */
  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    // Nothing was written, so a failure to close loses nothing.
    if (--this.#holders === 0) this.handle.close().catch(() => undefined);
  }
}
