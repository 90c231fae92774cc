import { createHash } from 'node:crypto';
import { z } from 'zod';
import { CodecError, crc32, verifyFragment } from '#codec';
import { StoreError, Trailer } from '#protocol';
import { type Disk, type ReadableFile, readFile, release } from '#runtime';
import { checksumAt, isCoherent, packChecksums, segmentCount } from './checksums.js';
import type { ArchiveFile } from './layout.js';
import { MAX_SEALED_BYTES, sealedLength, unseal } from './seal.js';

const PAGE_BYTES = 4096;
const MAX_WHOLE_BYTES = 2 * PAGE_BYTES;
const USUAL_TRAILER_BYTES = 512;

/** All of a small file. Of a larger one as few pages as may hold the trailer: the others are not cached. */
function firstTail(size: number): number {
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

function expectName(file: ArchiveFile, { object, index }: Trailer): void {
  if (object.version !== file.version || index !== file.index)
    throw new StoreError('corrupt', 'the file has the name of another archive');
}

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
    private md5: string | null = null,
  ) {}

  static async open(disk: Disk, folder: string, file: ArchiveFile): Promise<OpenArchive> {
    const handle = await disk.open(`${folder}/${file.name}`);
    try {
      if (file.sidecar) {
        const { trailer, md5 } = unseal(
          await readFile(disk, `${folder}/${file.sidecar}`, MAX_SEALED_BYTES),
          Sidecar,
        );
        expectName(file, trailer);
        // Another length is damage, or one of our archives that has taken the name.
        if (trailer.length === handle.size) return new OpenArchive(file, trailer, handle, undefined, md5);
      }
      let tail = await readTail(handle, firstTail(handle.size));
      const trailerBytes = sealedLength(tail);
      if (trailerBytes > tail.length) tail = await readTail(handle, trailerBytes);
      const trailer = unseal(tail, Trailer);
      expectName(file, trailer);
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

  get hasChecksums(): boolean {
    return this.md5 === null;
  }

  /** Reads all of one of Swift's archives, and gives the checksums of its parts if their MD5 is right. */
  async measure(): Promise<Uint8Array> {
    const { partSize, length, index } = this.trailer;
    const md5 = createHash('md5');
    const checksums: number[] = [];
    for (let start = 0; start < length; start += partSize) {
      const part = await this.handle.read(start, Math.min(partSize, length - start));
      if (index !== null && !isFragment(part, index))
        throw new StoreError('corrupt', `segment ${checksums.length}`);
      md5.update(part);
      checksums.push(crc32(part));
      release(part);
    }
    if (md5.digest('hex') !== this.md5) throw new StoreError('corrupt', "the MD5 of Swift's archive");
    return packChecksums(checksums);
  }

  /** Takes what `measure` gave for this file. */
  trust(checksums: Uint8Array): void {
    this.trailer.checksums = checksums;
    this.md5 = null;
  }

  /** One segment's part, checked against the checksum that its sender gave it. */
  async read(segment: number): Promise<{ bytes: Buffer; checksum: number }> {
    if (segment >= this.segments)
      throw new StoreError('bad-request', `segment ${segment} of ${this.segments}`);
    if (!this.hasChecksums) this.trust(await this.measure());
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
