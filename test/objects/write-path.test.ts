import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { createCodec } from '#codec';
import { deferred } from '#runtime';
import { eventually, md5, seededBytes } from '../support/index.js';
import { diskError, fault, never, refuse, SEGMENT, useRig } from './rig.js';

const rig = useRig();
const OLD = seededBytes(2 * SEGMENT + 5, 'old');
const NEW = seededBytes(3 * SEGMENT + 7, 'new');

test.each(['', '3/'])('every size around a segment comes back whole, and by ranges (%s)', async (prefix) => {
  for (const size of [0, 1, 3, SEGMENT - 1, SEGMENT, SEGMENT + 1, 2 ** 20, 2 ** 20 + SEGMENT + 1]) {
    const [name, body] = [`${prefix}é ${size}`, seededBytes(size)];
    const { info } = await rig.put(name, body);
    expect(info).toMatchObject({ size, etag: md5(body) });
    expect(md5(await rig.get(name))).toBe(md5(body));
    const [start, end] = [Math.floor(size / 3), Math.ceil(size / 2)];
    expect(md5(await rig.get(name, start, end))).toBe(md5(body.subarray(start, end)));
  }
});

test('a body that arrives a byte at a time is stored whole', async () => {
  const body = seededBytes(SEGMENT + 2000);
  await rig.put('drip', '', { body: [...body].map((byte) => Uint8Array.of(byte)) });
  expect(md5(await rig.get('drip'))).toBe(md5(body));
});

test('short-body: no commit is sent, and the old version stays readable and listed', async () => {
  await rig.store('short', OLD);
  const commits: string[] = [];
  rig.hooks.call = ({ call }) => void (call === 'upload.commit' && commits.push(call));
  function* dropped() {
    yield NEW;
    throw new Error('the client hung up');
  }
  await expect(rig.put('short', NEW, { size: NEW.length + 1 })).rejects.toMatchObject(fault('short-body'));
  await expect(rig.put('short', '', { body: dropped() })).rejects.toMatchObject(fault('short-body'));
  await expect(rig.put('short', NEW, { etag: md5(OLD) })).rejects.toMatchObject(fault('bad-etag'));
  await expect(rig.put('short', NEW, { size: 5 })).rejects.toMatchObject(fault('bad-request'));

  expect(commits).toEqual([]);
  expect(md5(await rig.get('short'))).toBe(md5(OLD));
  expect(await rig.listed('short')).toMatchObject({ size: OLD.length, etag: md5(OLD) });
  await eventually(() => rig.drafts().length === 0);
});

test('quorum-of-errors: the one disk that accepts never commits, and keeps its old archive', async () => {
  await rig.store('errors', OLD);
  const lucky = rig.homes('errors')[5]!;
  const before = rig.filesOn('errors', lucky);
  rig.hooks.disk = ({ device, operation }) =>
    operation === 'sync' && device !== lucky ? diskError('EIO') : undefined;

  await expect(rig.put('errors', NEW)).rejects.toMatchObject(fault('unavailable'));
  await eventually(() => String(rig.filesOn('errors', lucky)) === String(before));
  expect(md5(await rig.get('errors'))).toBe(md5(OLD));
});

test.each([2, 4])(
  'thin-commit: %i commits are no success, and reads give one whole version',
  async (commits) => {
    const name = `thin ${commits}`;
    await rig.store(name, OLD);
    const confirming = rig.homes(name).slice(0, commits);
    rig.hooks.call = ({ device, call }) =>
      call === 'upload.commit' && !confirming.includes(device) ? refuse('timeout') : undefined;

    await expect(rig.put(name, NEW)).rejects.toMatchObject(fault('in-doubt'));
    expect(md5(await rig.get(name))).toBe(md5(NEW));
  },
);

test('unsynced-rename: file, name and every new folder are synced before a commit is confirmed', async () => {
  const [device] = rig.homes('3/synced');
  const unsynced = new Set<string>();
  const atReply: Record<string, string[]> = {};
  const parent = (file: string) => path.dirname(file).replace(/^\.$/, '');
  rig.hooks.disk = (event, proceed) => {
    if (event.device !== device) return undefined;
    const { operation, path: file, to } = event;
    const isNew = operation === 'makeFolder' && !fs.existsSync(path.join(rig.dir, device, file));
    if (operation === 'rename' && unsynced.has(file))
      unsynced.add('a file that was named before it was synced');
    if (operation === 'remove' && unsynced.size > 0)
      unsynced.add('an old version that was removed too early');
    return proceed().then((result) => {
      if (operation === 'write') unsynced.add(file);
      if (isNew) unsynced.add(parent(file));
      if (operation === 'rename') unsynced.add(parent(to!));
      if (operation === 'sync' || operation === 'syncFolder') unsynced.delete(file);
      return result;
    });
  };
  rig.hooks.call = (event, proceed) => {
    if (event.device !== device || !/footer|commit|delete/.test(event.call)) return undefined;
    return proceed().finally(() => (atReply[`${event.call} ${Object.keys(atReply).length}`] = [...unsynced]));
  };

  for (const [replies, write] of [
    [2, () => rig.put('3/synced', OLD)],
    [4, () => rig.put('3/synced', NEW)],
    [5, () => rig.objects.delete('tx', rig.named('3/synced'))],
  ] as const) {
    await write();
    await eventually(() => Object.keys(atReply).length === replies);
  }
  expect(Object.values(atReply)).toEqual([[], [], [], [], []]);
});

test('racing-puts: both succeed, and the newer wins on every disk', async () => {
  const [olderWaits, newerDone] = [deferred(), deferred()];
  rig.hooks.call = ({ call }, proceed) => {
    if (call !== 'upload.commit') return undefined;
    olderWaits.resolve();
    return newerDone.promise.then(proceed);
  };
  const older = rig.put('race', OLD);
  await olderWaits.promise;
  await eventually(() => rig.homes('race').every((device) => rig.filesOn('race', device).length === 1));
  const held = rig.hooks.call;
  const olderUploads = new Set();
  rig.hooks.call = (event, proceed) => {
    if (event.call === 'upload.open') olderUploads.add(event.request.upload);
    return olderUploads.has(event.request.upload) ? undefined : held(event, proceed);
  };
  const { version } = await rig.store('race', NEW);
  newerDone.resolve();

  expect((await older).info.version < version).toBe(true);
  rig
    .homes('race')
    .forEach((device, index) => expect(rig.filesOn('race', device)).toEqual([`${version}#${index}#d.data`]));
  expect(md5(await rig.get('race'))).toBe(md5(NEW));
  expect(await rig.listed('race')).toMatchObject({ etag: md5(NEW) });
});

test('bad-matrix: the default code decodes 10+5 from every set of ten', () => {
  const codec = createCodec({ type: 'isa_l_rs_cauchy', k: 10, m: 5 });
  const segment = seededBytes(100);
  const fragments = codec.encode(segment);
  const sets = Array.from({ length: 2 ** 15 }, (_, mask) =>
    fragments.filter((_, index) => mask & (1 << index)),
  ).filter((set) => set.length === 10);
  expect(sets).toHaveLength(3003);
  expect(sets.filter((set) => !codec.decode(set).equals(segment))).toEqual([]);
});

test('handoffs stand in for two missing primaries, but a third makes no quorum of six devices', async () => {
  const homes = rig.homes('handoff');
  rig.unplug(...homes.slice(0, 2));
  const { version } = await rig.store('handoff', OLD);
  expect(
    rig
      .handoffs('handoff')
      .flatMap((device) => rig.filesOn('handoff', device))
      .sort(),
  ).toEqual([`${version}#0#d.data`, `${version}#1#d.data`]);

  rig.unplug(...rig.handoffs('handoff'));
  await expect(rig.put('handoff', NEW)).rejects.toMatchObject(fault('unavailable'));
  await expect(rig.objects.delete('tx', rig.named('handoff'))).rejects.toMatchObject(fault('unavailable'));
  expect(md5(await rig.get('handoff'))).toBe(md5(OLD));
});

test('a device that stops taking parts is dropped, reported, and holds nobody up', async () => {
  const [stalled] = rig.homes('lag');
  const reports: string[] = [];
  const stop = rig.node.peer.listen('object.damaged', ({ reason }) => reports.push(reason));
  rig.hooks.call = ({ device, call }) => (device === stalled && call === 'upload.data' ? never() : undefined);
  const body = seededBytes(12 * SEGMENT);
  await rig.put('lag', body);
  await eventually(() => reports.includes('missed-write'));
  stop();
  expect(rig.filesOn('lag', stalled!)).toEqual([]);
  expect(md5(await rig.get('lag'))).toBe(md5(body));
});

test('a disk pulled between its writes and its answer does not count', async () => {
  const pulled = rig.homes('pulled').slice(0, 2);
  rig.hooks.disk = ({ device, operation, path: folder }, proceed) => {
    const isCommitSync =
      operation === 'syncFolder' && rig.filesOn('pulled', device).some((file) => file.includes('#d'));
    if (!pulled.includes(device) || !isCommitSync || folder.split('/').length < 4) return undefined;
    return proceed().then(() => rig.unplug(device));
  };
  await expect(rig.put('pulled', NEW)).rejects.toMatchObject(fault('in-doubt'));
});

test('a disk pulled while it takes parts is found out at the footer, and the old version stays', async () => {
  await rig.store('midway', OLD);
  const pulled = rig.homes('midway').slice(0, 2);
  const inPlace = new Set(pulled);
  rig.hooks.disk = ({ device, operation }, proceed) =>
    operation === 'write' && inPlace.delete(device) ? proceed().then(() => rig.unplug(device)) : undefined;
  await expect(rig.put('midway', NEW)).rejects.toMatchObject(fault('unavailable'));
  expect(md5(await rig.get('midway'))).toBe(md5(OLD));
});

test('full disks refuse a PUT by name, and the old version stays', async () => {
  await rig.store('full', OLD);
  rig.hooks.disk = ({ operation }) => (operation === 'write' ? diskError('ENOSPC') : undefined);
  await expect(rig.put('full', NEW)).rejects.toMatchObject({ code: 'disk-full', status: 507 });
  expect(md5(await rig.get('full'))).toBe(md5(OLD));
  await eventually(() => rig.drafts().length === 0);
});

test('names and metadata past their limits are refused before anything is sent', async () => {
  rig.hooks.call = ({ call }) => (call.startsWith('upload') ? never() : undefined);
  for (const name of ['', 'é'.repeat(513), '\ud800'])
    await expect(rig.put(name, 'x')).rejects.toMatchObject(fault('bad-request'));
  await expect(rig.put('big', 'x', { headers: { a: 'x'.repeat(70_000) } })).rejects.toMatchObject(
    fault('bad-request'),
  );
  await expect(rig.put('big', 'x', { size: 6 * 2 ** 30 })).rejects.toMatchObject(fault('too-large'));
});

test.each(['', '3/'])(
  'of writers that race to create a name through two proxies, at most one succeeds (%s)',
  async (prefix) => {
    const proxies = [rig, await rig.addProxy()];
    let winners = 0;
    for (let round = 0; round < 3; round++) {
      const name = `${prefix}lock ${round}`;
      const bodies = ['a', 'b', 'c', 'd'];
      const results = await Promise.allSettled(
        bodies.map((body, i) => proxies[i % 2]!.put(name, body, { condition: (current) => !current })),
      );
      const won = bodies.filter((_, i) => results[i]!.status === 'fulfilled');
      expect(won.length).toBeLessThanOrEqual(1);
      if (won.length > 0) expect(String(await rig.get(name))).toBe(won[0]);
      winners += won.length;
    }
    expect(winners).toBeGreaterThan(0);
  },
);

test('an abandoned conditional write is overtaken, and can then no longer succeed', async () => {
  const absent = { condition: (current: unknown) => !current };
  const [stuck, resume] = [deferred(), deferred()];
  rig.hooks.call = ({ call }, proceed) => {
    if (call !== 'upload.commit') return undefined;
    stuck.resolve();
    return resume.promise.then(proceed);
  };
  const abandoned = rig.put('fence', 'abandoned', absent);
  await stuck.promise;
  await eventually(() => rig.homes('fence').every((device) => rig.filesOn('fence', device).length === 1));
  const held = rig.hooks.call;
  const later = new Set();
  rig.hooks.call = (event, proceed) => {
    if (event.call === 'upload.open') later.add(event.request.upload);
    return later.has(event.request.upload) ? undefined : held(event, proceed);
  };
  await expect(rig.put('fence', seededBytes(300_000), absent)).rejects.toMatchObject(fault('contended'));

  await eventually(() => rig.drafts().length === 0);
  for (const device of rig.homes('fence')) fs.utimesSync(rig.fileOn('fence', device), 1e9, 1e9);
  await rig.store('fence', 'overtaker', absent);
  resume.resolve();
  await expect(abandoned).rejects.toMatchObject(fault('in-doubt'));
  expect(String(await rig.get('fence'))).toBe('overtaker');
});
