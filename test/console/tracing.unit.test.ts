import { describe, expect, test } from 'vitest';
import { StoreError } from '#protocol';
import type { Clock } from '#runtime';
import {
  formatTraceFile,
  GuestRuns,
  parseTraceFile,
  TraceRecorder,
  redact,
  skewOf,
  SLOW_MS,
  sumTotals,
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
  return { proxy, storage, pass, beginPut, flood, reports, timers, clock };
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

describe('a verdict', () => {
  const request = (recorder: TraceRecorder, txn: string, method = 'PUT', waits = false) =>
    recorder.beginRequest(txn, 'Swift', () => ({ method, subject: `AUTH_a/c/${txn}`, waits }));
  const read = (recorder: TraceRecorder, txn: string) =>
    recorder.begin({ machine: 'get', txn, lane: 'proxy', subject: 'AUTH_a/c/segment' });
  const ids = (runs: { txn: string }[]) => [...new Set(runs.map(({ txn }) => txn))];

  test('is unknown when only the devices remember a write', () => {
    const { storage, beginPut } = rig();
    beginPut('orphan');
    expect(timelineOf(storage.runsOf('orphan'))).toMatchObject({ outcome: 'unknown', title: 'Write' });
  });

  test("is the request's for as long as any of its runs is held, and the devices keep their side", () => {
    const { proxy, storage, pass, beginPut, flood } = rig();
    const [refused, copy] = [request(proxy, 'refused'), request(proxy, 'copy', 'COPY')];
    beginPut('refused').entered('durable', true, undefined);
    refused.end(503, { status: 503, cause: 'The pointer was not written.' });
    read(proxy, 'copy').entered('done', true, undefined);
    copy.end(413, { status: 413, cause: 'Quota.' });
    pass(250);
    flood();
    for (let number = 0; number < 2000; number++)
      request(proxy, `denied-${number}`).end(401, { status: 401, cause: 'Denied.' });

    const story = timelineOf([...proxy.runsOf('refused'), ...storage.runsOf('refused')]);
    expect([story.outcome, story.status, story.lanes.length]).toEqual(['failed', 503, 8]);
    expect(timelineOf(proxy.runsOf('copy'))).toMatchObject({ title: 'COPY', outcome: 'failed' });
    expect(proxy.runs().length).toBeLessThan(1100);
  });

  test('names the device that failed one segment among thousands, of which it holds only a few', () => {
    const { proxy } = rig();
    const large = request(proxy, 'large', 'GET');
    for (let number = 0; number < 3000; number++) {
      const run = read(proxy, 'large');
      if (number === 1000) run.note('was dropped', '10.0.0.1:6200/d2');
      run.entered('done', true, undefined);
    }
    large.end(200);
    for (let number = 0; number < 600; number++) {
      const run = read(proxy, 'later');
      run.note('was dropped', '10.0.0.1:6200/d3');
      run.entered('done', true, undefined);
    }
    const { outcome, sentences } = timelineOf(proxy.runsOf('large'));
    expect([outcome, sentences[1]]).toEqual(['degraded', 'Device d2 on 10.0.0.1 was dropped.']);
    expect(proxy.runsOf('large')).toHaveLength(10);
  });

  test('is not failed for a read of nothing, nor slow for a client that asked to wait', () => {
    const { proxy, pass } = rig();
    request(proxy, 'head', 'HEAD').end(404, { status: 404, cause: 'None.' });
    request(proxy, 'put').end(404, { status: 404, cause: 'No container.' });
    const pull = request(proxy, 'pull', 'PULL', true);
    pass(20_000);
    pull.end(200);
    expect(ids(proxy.find({ only: 'failed', limit: 9 }))).toEqual(['put']);
    expect(proxy.find({ only: 'slow', limit: 9 })).toEqual([]);
  });

  test('is degraded for a repair that left work, also in a file of the first release', () => {
    const { proxy } = rig();
    const run = proxy.begin({ machine: 'repair', txn: 'r', lane: 'reconstructor', subject: 'partition 1' });
    run.note('got a copy', '10.0.0.1:6200/d2', 'work');
    run.note('2 objects wait for a device');
    run.entered('unfinished', true, undefined);
    const [saved] = proxy.find({ only: 'degraded', limit: 9 });
    expect(timelineOf([saved!]).sentences.slice(1)).toEqual(['2 objects wait for a device.']);
    expect(timelineOf([{ ...saved!, outcome: 'ok' }]).outcome).toBe('degraded');
  });

  test.each(['running', 'ok', 'degraded', 'failed'] as const)(
    'of a %s run without states is in words',
    (outcome) => {
      const { proxy } = rig();
      read(proxy, 'bare');
      const { sentences, lanes } = timelineOf([{ ...proxy.runs()[0]!, outcome }]);
      expect([...sentences, lanes[0]!.problem ?? ''].join(' ')).not.toMatch(/undefined|null/);
    },
  );

  test("is found by an id in any case, and with the client's own ending", () => {
    const { proxy } = rig();
    const txn = `tx${'a'.repeat(21)}-${'b'.repeat(10)}`;
    request(proxy, txn).end(201);
    expect(ids(proxy.find({ text: `${txn.toUpperCase()}-mine`, limit: 9 }))).toEqual([txn]);
  });
});

test("a command's runs count once, fail when it falls silent, and stay counted when they make room", () => {
  const { proxy: command, pass, clock } = rig();
  const guests = new GuestRuns(clock);
  command
    .begin({ machine: 'audit', txn: 'a', lane: 'auditor', subject: 'scrub' })
    .entered('checking', false, undefined);
  const lodge = (from: string, number: number) =>
    guests.lodge({
      from,
      number,
      now: clock.now(),
      runs: command.runs(),
      machines: command.totals().machines,
    });
  const seen = () => [guests.runs().map(({ outcome }) => outcome), sumTotals(guests.machines())[0]!.states];
  for (const number of [1, 2, 2, 1]) lodge('first', number);
  expect(seen()).toMatchObject([['running'], [{ entered: 1, active: 1 }]]);
  pass(15_000);
  expect(seen()).toMatchObject([['failed'], [{ entered: 1, active: 0 }]]);
  for (let number = 0; number < 99; number++) lodge(`later-${number}`, 1);
  expect(seen()).toMatchObject([{ length: 16 }, [{ entered: 100, active: 16 }]]);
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
  expect(redact('AUTH_a', 'AUTH_a/c/o from AUTH_b/c/o')).toBe("AUTH_a/c/o from another account's object");
  expect(redact(undefined, 'AUTH_b/c/o')).toBe('AUTH_b/c/o');
});
