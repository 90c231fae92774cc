// Run by runtime.slow.test.ts. Every buffer is an allocation of its own, so that any overrun is seen.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';

const { absorb, kernels } = createRequire(import.meta.url)(process.argv[2]);
const BLOCK = 64;
const newState = () => Uint32Array.of(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476);

/** A message that fills `blocks` exactly once it is padded. It starts at an odd address. */
function newStream(blocks) {
  const message = randomBytes(blocks * BLOCK - 9);
  const padded = Buffer.alloc(1 + blocks * BLOCK).subarray(1);
  padded.set(message);
  padded[message.length] = 0x80;
  padded.writeUInt32LE(8 * message.length, padded.length - 8);
  return { state: newState(), padded, digest: createHash('md5').update(message).digest() };
}

const atOnce = (kernel, streams) => absorb(kernel, streams);
const onThread = (kernel, streams) => new Promise((resolve) => absorb(kernel, streams, resolve));

// Counts on both sides of the number of lanes, and lengths on both sides of a run of blocks.
for (let kernel = 0; kernel < kernels; kernel++) {
  for (const hash of [atOnce, onThread]) {
    for (const count of [0, 1, 2, 3, 7, 8, 9, 19]) {
      const streams = Array.from({ length: count }, (_, at) => newStream([17, 9, 33, 8, 1, 7][at % 6]));
      const empty = [newState(), new Uint8Array(0)];
      await hash(kernel, [...empty, ...streams.flatMap(({ state, padded }) => [state, padded])]);
      for (const { state, digest } of streams) assert.deepEqual(Buffer.from(state.buffer), digest);
    }
  }
}

const good = [newState(), new Uint8Array(BLOCK)];
for (const kernel of [kernels, -1, null, 'text']) assert.throws(() => absorb(kernel, good), TypeError);
for (const wrong of [undefined, {}, 1, new Uint32Array(3), new Uint8Array(BLOCK - 1), [newState()]]) {
  for (const streams of [wrong, good.with(0, wrong), good.with(1, wrong)])
    assert.throws(() => absorb(0, streams), TypeError);
}
console.log('done');
