import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { systemClock } from '#runtime';
import { Semaphore } from '../../packages/objects/semaphore.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function queueUp(costs: number[]) {
  const gate = new Semaphore(systemClock, () => 10);
  const leaves: (() => void)[] = [];
  const admitted: number[] = [];
  costs.forEach((cost, at) => void gate.enter(cost).then((leave) => (admitted.push(at), leaves.push(leave))));
  return { leaves, admitted };
}

test('work enters in order of arrival, also when it is larger than the gate', async () => {
  const { leaves, admitted } = queueUp([5, 5, 50, 1]);
  await vi.advanceTimersByTimeAsync(0);
  expect(admitted).toEqual([0, 1]);
  leaves[0]!();
  leaves[0]!();
  await vi.advanceTimersByTimeAsync(0);
  expect(admitted).toEqual([0, 1, 2]);
  leaves[2]!();
  await vi.advanceTimersByTimeAsync(0);
  expect(admitted).toEqual([0, 1, 2, 3]);
});

test('work that hangs gives up its place, once', async () => {
  const { leaves, admitted } = queueUp([10, 10, 10]);
  await vi.advanceTimersByTimeAsync(1000);
  expect(admitted).toEqual([0, 1]);
  leaves[0]!();
  await vi.advanceTimersByTimeAsync(0);
  expect(admitted).toEqual([0, 1]);
});
