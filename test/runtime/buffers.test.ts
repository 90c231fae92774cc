import { expect, test } from 'vitest';
import { hold, release, takeBuffer } from '#runtime';

const SIZE = 100_000;

test('a buffer is reused only after its last hold is released', () => {
  const buffer = takeBuffer(SIZE);
  const view = hold(buffer.subarray(5, 9));
  release(buffer);
  release(buffer);
  release(view.subarray());
  expect(takeBuffer(SIZE).buffer === buffer.buffer).toBe(false);
  release(view);
  expect(() => hold(view)).toThrow('after its release');
  expect(takeBuffer(SIZE).buffer === buffer.buffer).toBe(true);
});

test('bytes from elsewhere never enter the pool', () => {
  const own = Buffer.alloc(2 ** 17);
  release(hold(own));
  expect(takeBuffer(own.length).buffer === own.buffer).toBe(false);
});
