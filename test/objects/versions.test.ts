import { expect, test } from 'vitest';
import { DELETE_AT } from '#objects';
import { timestampOf } from '#protocol';
import { deferred } from '#runtime';
import { eventually, md5, seededBytes } from '../support/index.js';
import { fault, refuse, SEGMENT, useRig } from './rig.js';

const rig = useRig();
const A = seededBytes(2 * SEGMENT, 'a');
const B = seededBytes(2 * SEGMENT, 'b');
const head = (name: string) => rig.objects.head('tx', rig.named(name));

test('same-timestamp: two PUTs in one tick, met in opposite orders by half the disks each, never mix', async () => {
  const tick = Date.now() + 1000;
  const proxies = [await rig.addProxy({ now: () => tick }), await rig.addProxy({ now: () => tick })];
  const bothOpen = deferred();
  const firstCommits = new Map(rig.homes('tie').map((device) => [device, deferred()]));
  const etags = new Map();
  rig.hooks.call = ({ device, call, request }, proceed) => {
    if (call === 'upload.footer') {
      etags.set(request.upload, (request.trailer as { object: { etag: string } }).object.etag);
      if (new Set(etags.values()).size === 2) bothOpen.resolve();
      return bothOpen.promise.then(proceed);
    }
    const first = firstCommits.get(device);
    if (call !== 'upload.commit' || !first) return undefined;
    const leader = md5(rig.homes('tie').indexOf(device) < 3 ? A : B);
    return etags.get(request.upload) === leader
      ? proceed().finally(first.resolve)
      : first.promise.then(proceed);
  };
  const [a, b] = await Promise.all([proxies[0]!.put('tie', A), proxies[1]!.put('tie', B)]);

  expect(timestampOf(a.info.version)).toBe(timestampOf(b.info.version));
  const winner = a.info.version > b.info.version ? a.info : b.info;
  expect(md5(await rig.get('tie'))).toBe(winner.etag);
  expect(await rig.listed('tie')).toMatchObject({ etag: winner.etag });
  await eventually(() =>
    rig
      .homes('tie')
      .every((device, index) => String(rig.filesOn('tie', device)) === `${winner.version}#${index}#d.data`),
  );
});

test('skewed-clock: a proxy that is a minute behind loses no PUT, POST or DELETE', async () => {
  const slow = await rig.addProxy({ now: () => Date.now() - 60_000 });
  const name = rig.named('skew');
  await rig.put('skew', A);
  await slow.put('skew', B);
  expect(md5(await rig.get('skew'))).toBe(md5(B));
  await slow.objects.post('tx', name, () => ({ headers: { 'x-object-meta-a': '1' } }));
  expect((await head('skew')).headers).toEqual({ 'x-object-meta-a': '1' });
  await slow.objects.delete('tx', name);
  await expect(head('skew')).rejects.toMatchObject(fault('not-found'));
  expect(await rig.listed('skew')).toBeUndefined();
});

test('skewed-clock: a deadline is judged once, by the proxy, and a refused change never shows', async () => {
  const fast = await rig.addProxy({ now: () => Date.now() + 600_000 });
  const name = rig.named('deadline');
  const inSeconds = (seconds: number) => ({ [DELETE_AT]: String(Math.round(Date.now() / 1000) + seconds) });
  const [first, second] = [inSeconds(300), inSeconds(3000)];
  await rig.store('deadline', A, { headers: first });

  await expect(fast.objects.post('tx', name, () => ({ headers: second }))).rejects.toMatchObject(
    fault('not-found'),
  );
  expect(rig.homes('deadline').flatMap((device) => rig.filesOn('deadline', device))).toHaveLength(6);
  expect((await head('deadline')).headers).toEqual(first);

  await rig.objects.post('tx', name, () => ({ headers: second }));
  expect((await fast.objects.head('tx', name)).headers).toEqual(second);
});

test('a POST replaces the headers, and keeps system metadata and the last content type given', async () => {
  const name = rig.named('posted');
  await rig.put('posted', A, { headers: { a: '1' }, system: { s: '1' } });
  await rig.objects.post('tx', name, () => ({ headers: { b: '2' }, contentType: 'c/d' }));
  await rig.objects.post('tx', name, () => ({ headers: { c: '3' } }));
  const { headers, system, contentType } = await head('posted');
  expect({ headers, system, contentType }).toEqual({
    headers: { c: '3' },
    system: { s: '1' },
    contentType: 'c/d',
  });
  expect(await rig.listed('posted')).toMatchObject({ contentType: 'c/d' });

  const { replaced } = await rig.put('posted', B);
  expect(replaced).toMatchObject({ etag: md5(A), contentType: 'c/d' });
  expect(await head('posted')).toMatchObject({ contentType: 'a/b' });
});

test("fragment-size-listed: a POST's row that overtakes the PUT's shows the whole object", async () => {
  const [waiting, posted] = [deferred(), deferred()];
  const late = await rig.addProxy();
  const record = late.catalog.recordObject.bind(late.catalog);
  late.catalog.recordObject = (...args) => (waiting.resolve(), posted.promise.then(() => record(...args)));
  const put = late.put('overtaken', A);
  await waiting.promise;
  await rig.objects.post('tx', rig.named('overtaken'), () => ({ headers: {}, contentType: 'c/d' }));

  const whole = { size: A.length, etag: md5(A), contentType: 'c/d' };
  expect(await rig.listed('overtaken')).toMatchObject(whole);
  posted.resolve();
  await put;
  expect(await rig.listed('overtaken')).toMatchObject(whole);
});

test('unlisted-object: a PUT whose row no catalog replica takes succeeds, and is listed in the end', async () => {
  rig.hooks.call = ({ call }) => (call === 'catalog.record' ? refuse('disk-error') : undefined);
  await rig.put('unlisted', A);
  rig.hooks.call = undefined;
  expect(await eventually(() => rig.listed('unlisted'))).toMatchObject({ etag: md5(A) });
});

test('a guarded delete, as expiry does it, loses to a PUT that races it', async () => {
  const [waiting, overwritten] = [deferred(), deferred()];
  await rig.store('expiring', A);
  rig.hooks.call = ({ call }, proceed) =>
    call === 'object.delete' ? (waiting.resolve(), overwritten.promise.then(proceed)) : undefined;
  await expect(rig.objects.delete('tx', rig.named('expiring'), () => false)).rejects.toMatchObject(
    fault('precondition-failed'),
  );
  const deleting = rig.objects.delete('tx', rig.named('expiring'), () => true);
  await waiting.promise;
  await rig.put('expiring', B);
  overwritten.resolve();
  await deleting;
  expect(md5(await rig.get('expiring'))).toBe(md5(B));
  expect(await rig.listed('expiring')).toMatchObject({ etag: md5(B) });
});
