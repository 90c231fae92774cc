import bitIterator, { type Bits } from 'unbzip2-stream/lib/bit_iterator.js';
import bzip2 from 'unbzip2-stream/lib/bzip2.js';
import type { Body } from '#gateway';
import type { Clock } from '#runtime';

/** No compressed block is longer than this. */
const LOOKAHEAD_BYTES = 1_000_000;
const MAX_BLOCK_SYMBOLS = 900_000;
const PIECE_BYTES = 256 * 1024;

function endsEarly(): never {
  throw new Error('the bzip2 stream ends early');
}

/**
 * Drives the library one block at a time. Its own stream has no back-pressure, and would unpack a few
 * kilobytes into gigabytes at once.
 */
export async function* bunzip(packed: Body, clock: Clock): AsyncGenerator<Uint8Array, void> {
  const queue: Uint8Array[] = [];
  const work = new Int32Array(MAX_BLOCK_SYMBOLS);
  let bits: Bits | undefined;
  let received = 0;
  let stream: { blockSize: number; crc: number } | undefined;

  function unpackBlock(input: Bits): Uint8Array[] {
    stream ??= { blockSize: 100_000 * bzip2.header(input), crc: 0 };
    const pieces: Uint8Array[] = [];
    let piece = new Uint8Array(PIECE_BYTES);
    let filled = 0;
    const emit = (byte: number): void => {
      piece[filled++] = byte;
      if (filled < PIECE_BYTES) return;
      pieces.push(piece);
      [piece, filled] = [new Uint8Array(PIECE_BYTES), 0];
    };
    const crc = bzip2.decompress(input, emit, work, stream.blockSize, stream.crc);
    stream = crc === null ? undefined : { ...stream, crc };
    return [...pieces, piece.subarray(0, filled)];
  }

  async function* unpackUntil(bytesLeft: number): AsyncGenerator<Uint8Array, void> {
    while (received - (bits?.bytesRead ?? 0) > bytesLeft) {
      yield* unpackBlock((bits ??= bitIterator(() => queue.shift() ?? endsEarly())));
      await new Promise<void>((resolve) => clock.soon(resolve));
    }
  }

  for await (const chunk of packed) {
    queue.push(chunk);
    received += chunk.length;
    yield* unpackUntil(LOOKAHEAD_BYTES);
  }
  yield* unpackUntil(0);
  if (stream) endsEarly();
}
