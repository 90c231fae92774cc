import { expect, test, vi } from 'vitest';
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

test('in tests, the last release overwrites a buffer', () => {
  const buffer = takeBuffer(SIZE).fill(1);
  const view = hold(buffer.subarray(5, 9));
  release(buffer);
  expect(buffer.every((byte) => byte === 1)).toBe(true);
  release(view);
  expect(buffer.includes(1)).toBe(false);
});

test('bytes from elsewhere never enter the pool', () => {
  const own = Buffer.alloc(2 ** 17);
  release(hold(own));
  expect(takeBuffer(own.length).buffer === own.buffer).toBe(false);
});

test('the pool drops a buffer that stays unused, and leaves alone those in use', async () => {
  vi.resetModules();
  vi.useFakeTimers();
  const pool = await import('../../packages/runtime/buffers.js');
  const [idle, held, busy] = [1, 2, 3].map((n) => pool.takeBuffer(SIZE * n).fill(n));
  const view = pool.hold(held!);
  pool.releaseAll([idle!, held!, busy!]);
  for (let second = 0; second < 6; second++) {
    vi.advanceTimersByTime(1000);
    const again = pool.takeBuffer(3 * SIZE);
    expect(again.buffer === busy!.buffer).toBe(true);
    pool.release(again);
  }
  vi.useRealTimers();
  expect(pool.takeBuffer(SIZE).buffer === idle!.buffer).toBe(false);
  expect(view.equals(Buffer.alloc(2 * SIZE, 2))).toBe(true);
});

test('a pool that is full of one size makes room for another', () => {
  for (const buffer of Array.from({ length: 40 }, () => takeBuffer(2 ** 20))) release(buffer);
  const other = takeBuffer(5 * SIZE);
  release(other);
  expect(takeBuffer(5 * SIZE).buffer === other.buffer).toBe(true);
});
