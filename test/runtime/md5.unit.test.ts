import { describe, expect, test } from 'vitest';
import { md5Addon, Md5Lanes } from '../../packages/runtime/md5.js';
import { md5, seededBytes } from '../support/index.js';

const bytes = seededBytes(1_000_000);
const kernels = Array.from({ length: md5Addon?.kernels ?? 0 }, (_, kernel) => kernel);

test.runIf(process.platform === 'linux')('the MD5 addon is built', () => expect(kernels).not.toEqual([]));

describe.each(kernels)('MD5 kernel %i', (kernel) => {
  const lanes = new Md5Lanes(md5Addon!, kernel);

  async function hash(body: Buffer, step: number) {
    const stream = lanes.open();
    let at = 0;
    for (; at + step < body.length; at += step) {
      const hashing = stream.update(body.subarray(at, at + step));
      stream.hurry();
      await hashing;
    }
    const digest = await stream.digest(body.subarray(at));
    stream.close();
    return digest;
  }

  test('pads every length rightly', async () => {
    for (let length = 0; length < 200; length++)
      expect(await hash(bytes.subarray(0, length), 70)).toBe(md5(bytes.subarray(0, length)));
  });

  test.each([1, 2, 3, 8, 19])('keeps %i streams of unequal lengths apart', async (count) => {
    const bodies = Array.from({ length: count }, (_, n) => bytes.subarray(n * 1001, 400_000 + n * 30_011));
    const digests = bodies.map((body, n) => hash(body, n % 2 ? 131_072 : 70_001 + n));
    expect(await Promise.all(digests)).toEqual(bodies.map(md5));
  });

  test('a stream that is given up holds nobody up', async () => {
    const [stalled, other] = [lanes.open(), lanes.open()];
    const hashing = other.update(bytes);
    stalled.close();
    await hashing;
    expect(await other.digest(Buffer.alloc(0))).toBe(md5(bytes));
    other.close();
  });
});
