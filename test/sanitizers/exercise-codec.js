// Run by codec.slow.test.ts. Every buffer is an allocation of its own, so that any overrun is seen.
import assert from 'node:assert';
import { createRequire } from 'node:module';

const addon = createRequire(import.meta.url)(process.argv[2]);
const bytes = (length) => new Uint8Array(new ArrayBuffer(length)).fill(0x5b);
const several = (count, length) => Array.from({ length: count }, () => bytes(length));
const detach = (array) => structuredClone(array.buffer, { transfer: [array.buffer] });
const fields = [
  { bits: 1, coefficient: 1, symbol: 1 },
  { bits: 4, coefficient: 16, symbol: 4096 },
  { bits: 8, coefficient: 40, symbol: 1 },
  { bits: 16, coefficient: 160, symbol: 2 },
];
const counts = { accepted: 0, refused: 0 };

function goodCalls(kernel, { bits, coefficient }, k, m, length) {
  const matrix = [kernel, bits, bytes(k * m * coefficient), k, m];
  const header = Buffer.alloc(80);
  header.writeUInt32LE(length, 4);
  header[20] = 2;
  const pieces = [bytes(0), bytes(length >> 1), bytes(k * length - (length >> 1))];
  const stride = 80 + length;
  return {
    crc32: [kernel, bytes(length), 0],
    multiply: [...matrix, ...several(k + m + k, length)],
    encode: [...matrix, pieces, header, bytes((k + m) * stride + 64), stride],
  };
}

function attempt(name, args) {
  try {
    addon[name](...args);
  } catch (error) {
    assert.equal(error.code, 'ERR_APUS_CODEC');
    return 'refused';
  }
  return 'accepted';
}

function expectOutcome(outcome, name, args) {
  assert.equal(attempt(name, args), outcome, `${name} should have been ${outcome}`);
  counts[outcome]++;
}

// Lengths on both sides of each step and block of the kernels.
for (const kernel of addon.kernels.keys()) {
  for (const field of fields) {
    [0, 1, 15, 63, 64, 65, 255, 256, 257, 511, 1025, 32769].forEach((size, i) => {
      const length = Math.ceil(size / field.symbol) * field.symbol;
      const [k, m] = size === 1 ? [26, 6] : [1 + (i % 3), 1 + (i % 5)];
      for (const [name, args] of Object.entries(goodCalls(kernel, field, k, m, length))) {
        expectOutcome('accepted', name, args);
      }
    });
  }
}

const detached = bytes(4096);
detach(detached);
const wrongTypes = [undefined, null, 'text', {}, 1n, -1, 0.5, NaN, 2 ** 32, new Uint16Array(4096)];
const wrongSizes = [
  0,
  1,
  3,
  16,
  32,
  33,
  2 ** 31,
  2 ** 32 - 1,
  bytes(0),
  detached,
  [],
  [null],
  several(9, 4096),
  Array(2 ** 32 - 1),
];

for (const field of fields) {
  const calls = goodCalls(0, field, 3, 2, 4096);
  for (const [name, args] of Object.entries(calls)) {
    args.forEach((value, position) => {
      for (const wrong of wrongTypes) expectOutcome('refused', name, args.with(position, wrong));
      for (const wrong of wrongSizes) counts[attempt(name, args.with(position, wrong))]++;
      counts[attempt(name, args.slice(0, position))]++;
      if (name === 'crc32' || !(value instanceof Uint8Array)) return;
      expectOutcome('refused', name, args.with(position, bytes(value.length - 1)));
    });
    expectOutcome('refused', name, [...args, ...several(200, 4096)]);
  }
  for (const claimed of [4095, 4097, 8192, 2 ** 32 - 4096]) {
    calls.encode[6].writeUInt32LE(claimed, 4);
    expectOutcome('refused', 'encode', calls.encode);
  }
  if (field.symbol > 1) expectOutcome('refused', 'multiply', goodCalls(0, field, 3, 2, 4097).multiply);
  expectOutcome('refused', 'encode', goodCalls(0, field, 30, 3, 4096).encode);

  // A getter that takes the slab away in mid-call.
  const args = goodCalls(0, field, 3, 2, 4096).encode;
  Object.defineProperty(args[5], 2, { get: () => (detach(args[7]), bytes(1)) });
  expectOutcome('refused', 'encode', args);
}

console.log(JSON.stringify(counts));
