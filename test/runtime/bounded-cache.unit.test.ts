import { expect, test } from 'vitest';
import { BoundedCache } from '#runtime';

test('a full cache drops the entry that was set longest ago', () => {
  const cache = new BoundedCache(2);
  cache.set('a', 1);
  cache.set('b', 2);
  cache.set('a', 3);
  cache.set('c', 4);
  expect(['a', 'b', 'c'].map((key) => cache.get(key))).toEqual([3, undefined, 4]);
});

test('an entry is gone at the end of its lifetime', () => {
  let now = 0;
  const cache = new BoundedCache(10, { elapsed: () => now });
  cache.set('brief', 1, 100);
  cache.set('lasting', 2);
  now = 99;
  expect(cache.values()).toEqual([1, 2]);
  now = 100;
  expect(cache.has('brief')).toBe(false);
  expect(cache.values()).toEqual([2]);
});

test('a computed value is kept, even when it is undefined', () => {
  const cache = new BoundedCache(10);
  let runs = 0;
  const compute = () => void runs++;
  cache.getOrCompute('key', compute);
  cache.getOrCompute('key', compute);
  expect(runs).toBe(1);
});
