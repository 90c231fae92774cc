// Reads an archive from the bytes that a backend has opened: its fragments, and behind them its trailer. No fragment is
// given out unless it matches its checksum, and damage is reported as `corrupt`.
import assert from 'node:assert';
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { CodecError, crc32, verifyFragment } from '#codec';
import { StoreError, Trailer } from '#protocol';
import { type ReadableFile, release } from '#runtime';
import { checksumAt, isCoherent, packChecksums, segmentCount } from './checksums.js';
import type { ArchiveEntry } from './contents.js';
import { recordLength, decodeRecord } from './record-format.js';

const PAGE_BYTES = 4096;
const MAX_WHOLE_BYTES = 2 * PAGE_BYTES;
const USUAL_TRAILER_BYTES = 512;

/** How much to read first: all of a small archive, or the fewest pages that may hold a larger one's trailer. */
function firstReadBytes(size: number): number {
  if (size <= MAX_WHOLE_BYTES) return size;
  return ((size - USUAL_TRAILER_BYTES) % PAGE_BYTES) + USUAL_TRAILER_BYTES;
}

/** The trailer of an archive that Swift wrote. Until its bytes have matched `md5`, it has no checksums. */
export const Sidecar = z.object({ trailer: Trailer, md5: z.string().nullable() });
export type Sidecar = z.infer<typeof Sidecar>;

/** Swift's MD5 is of what its server received, which need not have been the right fragment. */
function isFragment(bytes: Uint8Array, index: number): boolean {
  try {
    return verifyFragment(bytes).index === index;
  } catch (error) {
    if (error instanceof CodecError) return false;
    throw error;
  }
}

function expectTrailerOf(entry: ArchiveEntry, { object, index }: Trailer): void {
  if (object.version !== entry.version || index !== entry.index)
    throw new StoreError('corrupt', 'the file has the name of another archive');
}

async function readTail(file: ReadableFile, length: number): Promise<Buffer> {
  const start = Math.max(0, file.size - length);
  const tail = await file.read(start, file.size - start);
  if (start + tail.length !== file.size) throw new StoreError('disk-error', 'a read ended early');
  return tail;
}

export class OpenArchive {
  #holders = 1;

  private constructor(
    readonly entry: ArchiveEntry,
    readonly trailer: Trailer,
    private readonly handle: ReadableFile,
    /** The whole archive, when reading the trailer brought it along. */
    private readonly whole: Buffer | undefined,
    private md5: string | null = null,
  ) {}

  /** Reads and verifies the trailer. On success the archive owns `handle`, and otherwise the caller must close it. */
  static async open(entry: ArchiveEntry, handle: ReadableFile): Promise<OpenArchive> {
    let tail = await readTail(handle, firstReadBytes(handle.size));
    const trailerBytes = recordLength(tail);
    if (trailerBytes > tail.length) tail = await readTail(handle, trailerBytes);
    const trailer = decodeRecord(tail, Trailer);
    expectTrailerOf(entry, trailer);
    if (trailer.length + trailerBytes !== handle.size || !isCoherent(trailer)) {
      throw new StoreError('corrupt', 'the archive has the wrong length');
    }
    return new OpenArchive(entry, trailer, handle, tail.length === handle.size ? tail : undefined);
  }

  /** Like `open`, for an archive that Swift wrote, whose trailer is kept apart from it. */
  static adopted(entry: ArchiveEntry, handle: ReadableFile, { trailer, md5 }: Sidecar): OpenArchive {
    expectTrailerOf(entry, trailer);
    return new OpenArchive(entry, trailer, handle, undefined, md5);
  }

  get segments(): number {
    return segmentCount(this.trailer);
  }

  get hasChecksums(): boolean {
    return this.md5 === null;
  }

  /** Reads all of an archive that Swift wrote, and returns its fragments' checksums if its MD5 is right. */
  async computeChecksums(): Promise<Uint8Array> {
    const { partSize, length, index } = this.trailer;
    const md5 = createHash('md5');
    const checksums: number[] = [];
    for (let start = 0; start < length; start += partSize) {
      const fragment = await this.handle.read(start, Math.min(partSize, length - start));
      if (index !== null && !isFragment(fragment, index))
        throw new StoreError('corrupt', `segment ${checksums.length}`);
      md5.update(fragment);
      checksums.push(crc32(fragment));
      release(fragment);
    }
    if (md5.digest('hex') !== this.md5) throw new StoreError('corrupt', "the MD5 of Swift's archive");
    return packChecksums(checksums);
  }

  /** Takes what `computeChecksums` returned for this archive. */
  setChecksums(checksums: Uint8Array): void {
    this.trailer.checksums = checksums;
    this.md5 = null;
  }

  /** One segment's fragment, checked against the checksum that its sender gave it. */
  async read(segment: number): Promise<{ bytes: Buffer; checksum: number }> {
    if (segment >= this.segments)
      throw new StoreError('bad-request', `segment ${segment} of ${this.segments}`);
    if (!this.hasChecksums) this.setChecksums(await this.computeChecksums());
    const start = segment * this.trailer.partSize;
    const length = Math.min(this.trailer.partSize, this.trailer.length - start);
    const bytes = this.whole?.subarray(start, start + length) ?? (await this.handle.read(start, length));
    const checksum = checksumAt(this.trailer, segment);
    if (bytes.length !== length || crc32(bytes) !== checksum)
      throw new StoreError('corrupt', `segment ${segment}`);
    return { bytes, checksum };
  }

  /** Keeps the archive open until one more `release`. */
  hold(): this {
    assert(this.#holders > 0, 'An archive that has been closed is not held again.');
    this.#holders++;
    return this;
  }

  release(): void {
    assert(this.#holders > 0, 'An archive is released no more often than it was held.');
    this.#holders--;
    // Nothing was written, so a failure to close loses nothing.
    if (this.#holders === 0) this.handle.close().catch(() => undefined);
  }
}
