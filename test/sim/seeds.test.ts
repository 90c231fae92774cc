// A quick sign that the simulator still runs. The slow tier has the larger sample, and the planted bugs.
import { expect, test } from 'vitest';
import { simulate } from '../../sim/run/simulation.js';

test.each([1, 2, 3, 4])('seed %i keeps every promise', async (seed) => {
  expect((await simulate(seed)).journal.violations).toEqual([]);
});

test('a seed with encryption keeps every promise', async () => {
  const { plan, journal } = await simulate(19);
  expect([plan.encrypted, journal.violations]).toEqual([true, []]);
});
