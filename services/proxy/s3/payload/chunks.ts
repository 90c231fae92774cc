import { createHash, hash, type Hash } from 'node:crypto';
import { S3Error } from '../errors.js';
import type { SignatureChain } from '../signature/claim.js';

const MAX_LINE_BYTES = 256;
/** Blank lines count too, since clients differ on where they put them. */
const MAX_TRAILER_LINES = 8;
const NEWLINE = 0x0a;
const TRAILER_SIGNATURE = 'x-amz-trailer-signature';

const badFraming = (why: string): S3Error => new S3Error('IncompleteBody', `The aws-chunked body ${why}.`);

/**
 * Takes the `aws-chunked` framing off a body. Data is passed on, as views, before its chunk's signature is
 * known to hold: that is safe because nothing is committed until `end` has returned.
 */
export class ChunkDecoder {
  #expects: 'size' | 'end-of-chunk' | 'trailer' = 'size';
  #line = '';
  #dataLeft = 0;
  #signature = '';
  #sha256: Hash | undefined;
  readonly #trailer: string[] = [];

  /** `undelivered` is the declared length of the data. Without a `chain`, chunks are not signed. */
  constructor(
    private undelivered: number,
    private readonly chain: SignatureChain | undefined,
  ) {}

  /** Gives the data among these bytes. */
  feed(bytes: Uint8Array): Uint8Array[] {
    const pieces: Uint8Array[] = [];
    for (let at = 0; at < bytes.length;) {
      if (this.#dataLeft > 0) {
        const piece = bytes.subarray(at, at + this.#dataLeft);
        this.#sha256?.update(piece);
        this.#dataLeft -= piece.length;
        at += piece.length;
        pieces.push(piece);
        continue;
      }
      const newline = bytes.indexOf(NEWLINE, at);
      const end = newline < 0 ? bytes.length : newline;
      if (this.#line.length + end - at > MAX_LINE_BYTES) throw badFraming('has a line that is too long');
      this.#line += String.fromCharCode(...bytes.subarray(at, end));
      at = end + 1;
      if (newline < 0) break;
      this.#take(this.#line.replace(/\r$/, ''));
      this.#line = '';
    }
    return pieces;
  }

  /** Gives the value of the trailer `name`, which must be the only one. */
  end(name: string | undefined): string | undefined {
    if (this.#expects !== 'trailer' || this.undelivered > 0) throw badFraming('ended early');
    const trailers = new Map<string, string>();
    for (const line of [...this.#trailer, this.#line]) {
      if (line.trim() === '') continue;
      const [header = '', ...value] = line.split(':');
      trailers.set(header.trim().toLowerCase(), value.join(':').trim());
    }
    const signature = trailers.get(TRAILER_SIGNATURE) ?? '';
    trailers.delete(TRAILER_SIGNATURE);
    if (name === undefined && trailers.size === 0) return undefined;
    const value = name && trailers.get(name);
    if (!value || trailers.size > 1) throw new S3Error('MalformedTrailerError');
    this.chain?.next('trailer', hash('sha256', `${name}:${value}\n`), signature);
    return value;
  }

  #take(line: string): void {
    if (this.#expects === 'size') return this.#beginChunk(line);
    if (this.#expects === 'trailer') {
      if (this.#trailer.push(line) > MAX_TRAILER_LINES) throw new S3Error('MalformedTrailerError');
      return;
    }
    if (line !== '') throw badFraming('has a chunk that is longer than it says');
    this.#endChunk();
    this.#expects = 'size';
  }

  #beginChunk(line: string): void {
    const [, digits, signature = ''] = /^([0-9a-f]{1,16})(?:;chunk-signature=(\w+))?$/i.exec(line) ?? [];
    if (!digits) throw badFraming('has a chunk without a size');
    this.#dataLeft = parseInt(digits, 16);
    this.undelivered -= this.#dataLeft;
    if (this.undelivered < 0) throw badFraming('is longer than x-amz-decoded-content-length');
    this.#signature = signature;
    this.#sha256 = this.chain && createHash('sha256');
    this.#expects = this.#dataLeft > 0 ? 'end-of-chunk' : 'trailer';
    if (this.#dataLeft === 0) this.#endChunk();
  }

  #endChunk(): void {
    if (this.#sha256) this.chain?.next('chunk', this.#sha256.digest('hex'), this.#signature);
  }
}
