import { expect, test } from 'vitest';
import { AccessRecord, type GatewayCaller } from '#gateway';
import { systemClock } from '#runtime';
import { formatMetrics, processFamilies, TraceRecorder } from '#tracing';
import { BucketMeter } from '../../packages/gateway/bucket-meter.js';
import { LargestBuckets } from '../../services/console/bucket-metrics.js';

const decision = (action: string, container: string, more = {}) => ({
  action,
  resource: { account: 'AUTH_a', container, object: 'o' },
  right: 'owner',
  by: 'role',
  bucketExists: true,
  ...more,
});

function recordOf(...decisions: object[]) {
  const record = new AccessRecord();
  const caller = record.follow({} as GatewayCaller);
  for (const each of decisions) caller.onDecision!(each as never);
  return record;
}

test('a copy goes by its target, whichever end is decided first', () => {
  const ends = [decision('s3:GetObject', 'from'), decision('s3:PutObject', 'to')];
  for (const order of [ends, ends.toReversed()])
    expect(recordOf(...order).fields(200)).toMatchObject({ action: 's3:PutObject', resource: 'AUTH_a/to/o' });
});

test('many denials make one short line, which names the first', () => {
  const denied = { right: undefined, by: 'bucket-policy', statement: 'S'.repeat(10_000) };
  const many = Array.from({ length: 1000 }, (_, at) => decision('s3:DeleteObject', `c${at}`, denied));
  const fields = recordOf(decision('s3:DeleteObject', 'free'), ...many).fields(200);
  expect(fields).toMatchObject({ decision: 'denied', resource: 'AUTH_a/c0/o', denials: 1000 });
  expect(JSON.stringify(fields).length).toBeLessThan(400);
});

test('labels are bounded, and no request to a bucket that exists is lost', async () => {
  const recorder = new TraceRecorder(systemClock);
  const meter = new BucketMeter(recorder);
  const names = ['x'.repeat(200), 'a"b\\\nc', ...Array.from({ length: 148 }, (_, at) => `b${at}`)];
  for (const name of names) {
    meter.countRequest(recordOf(decision('s3:GetObject', `missing-${name}`, { bucketExists: false })), 404);
    for (const action of ['s3:GetObject', 's3:ListBucket', 's3:PutObject', 's3:DeleteObject'])
      for (const status of [200, 403, 404, 503]) meter.countRequest(recordOf(decision(action, name)), status);
  }
  const totals = { ...recorder.totals(), cpuSeconds: 0, residentBytes: 0 };
  expect(totals.counters).toHaveLength(101 * 16);
  expect(totals.counters.reduce((sum, { value }) => sum + value, 0)).toBe(150 * 16);
  const text = await formatMetrics(processFamilies([{ process: { host: 'h', pid: 1, roles: [] }, totals }]));
  expect(text).toContain('account="",bucket="_other",class="list",outcome="server_error"} 50\n');
  expect(text).toContain(String.raw`account="AUTH_a",bucket="a\"b\\\nc",class="delete",outcome="denied"} 1`);
  expect(text).not.toMatch(/missing|xxx/);
});

test('the largest buckets are named, and the rest are summed', () => {
  const sizes = new LargestBuckets();
  const listed = (account: string, bytes: number) =>
    Array.from({ length: 100 }, (_, at) => ({ account, bucket: `b${at}`, bytes, objects: 1 }));
  sizes.add(listed('small', 1), { bytes: 107, objects: 101 });
  sizes.add(listed('large', 2), { bytes: 200, objects: 100 });
  expect(sizes.samples('bytes').filter(({ labels }) => labels.account !== 'large')).toEqual([
    { labels: { account: '', bucket: '_other' }, value: 107 },
  ]);
  expect(sizes.samples('objects')).toHaveLength(101);
});
