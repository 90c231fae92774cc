import { describe, expect, test } from 'vitest';
import { StoreError } from '#protocol';
import type { Clock } from '#runtime';
import {
  formatTraceFile,
  parseTraceFile,
  TraceRecorder,
  redact,
  skewOf,
  SLOW_MS,
  timelineOf,
} from '#tracing';

/** A proxy's and a storage process's recorders on one clock that the test moves. */
function rig() {
  let time = 0;
  const timers = new Set<{ due: number; action: () => void }>();
  const clock: Clock = {
    now: () => 1_700_000_000_000 + time,
    elapsed: () => time,
    soon: (action) => action(),
    after(ms, action) {
      const timer = { due: time + ms, action };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  const pass = (ms: number) => {
    time += ms;
    for (const timer of [...timers]) if (timer.due <= time && timers.delete(timer)) timer.action();
  };
  const [proxy, storage] = [new TraceRecorder(clock), new TraceRecorder(clock)];
  const reports: unknown[] = [];
  proxy.onTrouble((report) => (reports.push(report), storage.keep(report)));
  /** Leaves it in `listing`, with all six devices done. */
  const beginPut = (txn: string) => {
    const run = proxy.begin({ machine: 'put', txn, lane: 'proxy', subject: `AUTH_a/c/${txn}` });
    run.entered('listing', false, undefined);
    for (let device = 1; device <= 6; device++) {
      const side = storage.begin({
        machine: 'receive',
        txn,
        lane: `10.0.0.1:6200/d${device}`,
        subject: 'hash',
      });
      side.entered('receiving', false, undefined);
      side.entered('durable', true, undefined);
    }
    return run;
  };
  const flood = (count = 2000) => {
    for (let number = 0; number < count; number++)
      beginPut(`fine-${time}-${number}`).entered('durable', true, undefined);
  };
  return { proxy, storage, pass, beginPut, flood, reports, timers };
}

describe('the recorder', () => {
  test('sound requests are forgotten, cause no report and leave no timer', () => {
    const { proxy, storage, pass, flood, reports, timers } = rig();
    flood();
    const held = proxy.runs().length + storage.runs().length;
    pass(1000);
    flood();
    pass(1000);
    expect(proxy.runs().length + storage.runs().length).toBe(held);
    expect(proxy.runsOf('fine-0-0')).toEqual([]);
    expect([reports.length, timers.size]).toEqual([0, 0]);
    expect(proxy.totals().machines[0]!.states).toContainEqual({
      state: 'durable',
      entered: 4000,
      active: 0,
      ms: 0,
    });
  });

  test('a failed request keeps the lanes of its sound devices', () => {
    const { proxy, storage, pass, beginPut, flood } = rig();
    beginPut('bad').entered('inDoubt', true, new StoreError('in-doubt', 'x'));
    pass(250);
    flood();
    expect(proxy.find({ only: 'failed', limit: 10 }).map(({ txn }) => txn)).toEqual(['bad']);
    expect(storage.runsOf('bad')).toHaveLength(6);
  });

  test('a slow request keeps the lanes of devices that finished long before it did', () => {
    const { proxy, storage, pass, beginPut, flood } = rig();
    const run = beginPut('slow');
    pass(SLOW_MS);
    flood();
    pass(5000);
    run.entered('durable', true, undefined);
    pass(250);
    flood();
    const story = timelineOf([...proxy.runsOf('slow'), ...storage.runsOf('slow')]);
    expect(story.lanes).toHaveLength(7);
    expect(story.sentences).toEqual([
      'The PUT reached “durable” in 5.50 s.',
      'The longest part was “listing”, at 5.50 s.',
    ]);
  });

  test('neither slow requests nor missing objects push out a failure', () => {
    const { proxy, pass, beginPut } = rig();
    beginPut('bad').entered('failed', true, new Error('no'));
    for (let number = 0; number < 600; number++) {
      const run = beginPut(`slow-${number}`);
      pass(SLOW_MS);
      run.entered('durable', true, undefined);
      proxy
        .begin({ machine: 'get', txn: 'miss', lane: 'proxy', subject: '' })
        .entered('missing', true, new StoreError('not-found', 'x'));
    }
    expect(proxy.find({ only: 'failed', limit: 10 }).map(({ txn }) => txn)).toEqual(['bad']);
  });

  test('a straggler that fails after the answer makes the request degraded', () => {
    const { proxy, beginPut } = rig();
    const run = beginPut('late');
    run.entered('durable', true, undefined);
    run.note('failed: 10.0.0.1:6200/d2 (EIO): The disk reported an error.', '10.0.0.1:6200/d2');
    const { outcome, sentences } = timelineOf(proxy.runsOf('late'));
    expect([outcome, sentences[1]]).toEqual([
      'degraded',
      'Device d2 on 10.0.0.1 failed: EIO. The disk reported an error.',
    ]);
  });

  test('a run that loops and chatters stays small, shows its end, and can be saved', () => {
    const { proxy } = rig();
    const run = proxy.begin({ machine: 'audit', txn: 'long', lane: 'auditor', subject: 'x'.repeat(5000) });
    for (let number = 0; number < 10_000; number++) {
      run.entered(number % 2 ? 'resting' : 'checking', false, undefined);
      run.note('y'.repeat(5000));
    }
    run.entered('complete', true, undefined);
    const text = formatTraceFile(proxy.runs(), 'a "title"');
    expect(text.length).toBeLessThan(60_000);
    const { runs, title } = parseTraceFile(text);
    expect([title, runs]).toEqual(['a "title"', proxy.runs()]);
    expect(runs[0]!.steps.at(-1)!.state).toBe('complete');
    expect(runs[0]!.steps.length + runs[0]!.notes.length + runs[0]!.omitted).toBe(20_001);
  });
});

test.each([
  ['{', 'JSON'],
  ['{"format":"other"}', 'not an Apus trace'],
  ['{"format":"apus-trace","version":2}', 'only version 1'],
  ['{"format":"apus-trace","version":1,"runs":[]}', 'no runs'],
  ['{"format":"apus-trace","version":1,"runs":[{"machine":1}]}', 'runs.0.machine'],
])('the trace file %s is refused', (text, why) => expect(() => parseTraceFile(text)).toThrow(why));

test('a clock is corrected only when it cannot be right', () => {
  expect([skewOf(104, 100, 110), skewOf(60_105, 100, 110), skewOf(5, 100, 110)]).toEqual([0, 60_000, -100]);
});

test("an account's admin is told no other account's names", () => {
  expect(redact('AUTH_a', 'got a copy of AUTH_a/c/o')).toBe('got a copy of AUTH_a/c/o');
  expect(redact('AUTH_a', 'got a copy of AUTH_ab/c/AUTH_a/o')).toBe("got a copy of another account's object");
  expect(redact(undefined, 'AUTH_b/c/o')).toBe('AUTH_b/c/o');
});
