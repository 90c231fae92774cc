import { expect, test } from 'vitest';
import { createMachine, fromPromise } from 'xstate';
import { type Clock, runMachine, systemClock } from '#runtime';

function start(stopping?: AbortSignal) {
  const timers = new Map<() => void, number>();
  const clock: Clock = {
    ...systemClock,
    after: (ms, action) => (timers.set(action, ms), () => void timers.delete(action)),
  };
  const signals: AbortSignal[] = [];
  const work = fromPromise(({ signal }) => new Promise(() => signals.push(signal)));
  const machine = createMachine({
    initial: 'working',
    states: {
      working: { invoke: { src: work }, after: { 5000: 'late' }, on: { STOP: 'stopped' } },
      late: { type: 'final' },
      stopped: { type: 'final' },
    },
  });
  const states: unknown[] = [];
  const trace = { entered: (state: string, done: boolean) => states.push([state, done]), note() {} };
  return { timers, signals, states, end: runMachine(machine, undefined, clock, trace, stopping) };
}

test('a delay runs on the given clock, and leaving a state aborts its work', async () => {
  const { timers, signals, states, end } = start();
  expect([[...timers.values()], signals[0]!.aborted]).toEqual([[5000], false]);
  for (const fire of timers.keys()) fire();
  expect([(await end).value, signals[0]!.aborted]).toEqual(['late', true]);
  expect(states).toEqual([
    ['working', false],
    ['late', true],
  ]);
});

test.each(['before', 'after'])(
  'a machine that is stopped %s its start leaves no work or timer',
  async (when) => {
    const stopping = new AbortController();
    if (when === 'before') stopping.abort();
    const { timers, signals, end } = start(stopping.signal);
    stopping.abort();
    expect([(await end).value, signals[0]!.aborted, timers.size]).toEqual(['stopped', true, 0]);
  },
);
