import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DELETE_AT } from '#objects';
import { deferred } from '#runtime';
import { eventually, md5 } from '../support/index.js';
import { type CallHook, fault, useRig } from './rig.js';

const rig = useRig();
const head = (name: string) => rig.objects.head('tx', rig.named(name));
const isOld = (current?: { etag: string }) => current?.etag === md5(Buffer.from('old'));
const removeOld = (name: string) => rig.objects.delete('tx', rig.named(name), isOld);
const replaceOld = (name: string) => rig.put(name, 'new', { condition: isOld });
const post = (name: string, headers: Record<string, string>) =>
  rig.objects.post('tx', rig.named(name), () => ({ headers }));
const filesOf = (name: string) => rig.homes(name).flatMap((device) => rig.filesOn(name, device));
const outcome = (request: Promise<unknown>) =>
  request.then(
    () => 'ok',
    (error) => error.code,
  );

/** Holds up a request at `call`, once it has made that call to every home. Later requests pass. */
async function holdAt(call: string, name: string, request: () => Promise<unknown>) {
  const [resumed, inner] = [deferred(), rig.hooks.call];
  let held = 0;
  const holding: CallHook = (event, proceed) => {
    const pass = () => inner?.(event, proceed) ?? proceed();
    if (event.call !== call || held === rig.homes(name).length) return pass();
    held++;
    return resumed.promise.then(pass);
  };
  rig.hooks.call = holding;
  const ended = outcome(request());
  await eventually(() => held === rig.homes(name).length);
  return () => (resumed.resolve(), ended);
}

function abandon(name: string) {
  for (const device of rig.homes(name)) fs.utimesSync(rig.fileOn(name, device), 1e9, 1e9);
}

/** Storage processes of the first release drop these fields, and so do none of what they ask for. */
const asReleased: CallHook = ({ call, request }) => {
  if (call === 'upload.open') delete request.deletes;
  if (call === 'object.delete') delete request.upload;
  return undefined;
};

describe.each([
  { devices: 'erasure-coded', prefix: '', hook: undefined },
  { devices: 'replicated', prefix: '3/', hook: undefined },
  { devices: 'released', prefix: 'released ', hook: asReleased },
])('on $devices devices', ({ prefix, hook }) => {
  async function stored(title: string) {
    await rig.store(prefix + title, 'old');
    rig.hooks.call = hook;
    return prefix + title;
  }

  test('a conditional DELETE leaves only tombstones, and the name can be created at once', async () => {
    const name = await stored('plain');
    await removeOld(name);
    await eventually(() => filesOf(name).every((file) => file.endsWith('.ts')));
    expect(filesOf(name)).toHaveLength(rig.homes(name).length);
    expect(await rig.listed(name)).toBeUndefined();
    await rig.put(name, 'again', { condition: (current) => !current });
    expect(String(await rig.get(name))).toBe('again');
  });

  test('a DELETE whose condition a PUT has used meanwhile is refused, and writes nothing', async () => {
    const name = await stored('late delete');
    const resume = await holdAt('upload.footer', name, () => removeOld(name));
    const { info } = await replaceOld(name);
    expect(await resume()).toBe('precondition-failed');
    await eventually(() => filesOf(name).every((file) => file.startsWith(info.version)));
    expect(String(await rig.get(name))).toBe('new');
  });

  test.each([
    ['PUT', replaceOld, 'precondition-failed'],
    ['DELETE', removeOld, 'not-found'],
  ])('a %s whose condition a DELETE has used meanwhile is refused', async (kind, write, refusal) => {
    const name = await stored(`late ${kind}`);
    const resume = await holdAt('upload.footer', name, () => write(name));
    await removeOld(name);
    expect(await resume()).toBe(refusal);
    await expect(head(name)).rejects.toMatchObject(fault('not-found'));
  });

  test.each([
    ['DELETE', 'PUT', removeOld, 'object.delete', replaceOld],
    ['DELETE', 'DELETE', removeOld, 'object.delete', removeOld],
    ['PUT', 'DELETE', replaceOld, 'upload.commit', removeOld],
  ])('an abandoned %s that a %s overtakes cannot succeed', async (first, second, stall, call, overtake) => {
    const name = await stored(`${first} overtaken by ${second}`);
    const resume = await holdAt(call, name, () => stall(name));
    await eventually(() => filesOf(name).length === 2 * rig.homes(name).length);
    abandon(name);
    await overtake(name);
    expect(await resume()).toBe('in-doubt');
    expect(await rig.get(name).then(String, (error) => error.code)).toBe(
      second === 'PUT' ? 'new' : 'not-found',
    );
  });
});

test('a DELETE that most devices refuse never takes effect, though one of them accepted it', async () => {
  await rig.store('refused', 'old');
  const [accepting] = rig.homes('refused');
  rig.hooks.call = ({ call, device, request }) =>
    void (call === 'upload.footer' && device !== accepting && (request.unchangedSince = ''));
  await expect(removeOld('refused')).rejects.toMatchObject(fault('contended'));
  await eventually(() => filesOf('refused').every((file) => file.endsWith('#d.data')));
  expect(String(await rig.get('refused'))).toBe('old');
});

test('a conditional DELETE spares a plain PUT that it overtakes', async () => {
  await rig.store('spared', 'old');
  const resume = await holdAt('upload.commit', 'spared', () => rig.put('spared', 'slow'));
  await eventually(() => filesOf('spared').length === 12);
  abandon('spared');
  await removeOld('spared');
  expect(await resume()).toBe('ok');
  expect(String(await rig.get('spared'))).toBe('slow');
});

describe('a DELETE that goes by a deadline, and a POST that lifts it', () => {
  const headers = { [DELETE_AT]: '9999999999' };
  const removeDue = (name: string) =>
    rig.objects.delete('tx', rig.named(name), (current) => DELETE_AT in current.headers);

  test('the DELETE is refused if the POST reaches the devices first', async () => {
    await rig.store('lifted', 'old', { headers });
    const resume = await holdAt('upload.footer', 'lifted', () => removeDue('lifted'));
    await post('lifted', {});
    expect(await resume()).toBe('precondition-failed');
    expect(String(await rig.get('lifted'))).toBe('old');
  });

  test('the POST is refused while the DELETE is under way', async () => {
    await rig.store('due', 'old', { headers });
    const resume = await holdAt('object.delete', 'due', () => removeDue('due'));
    await expect(post('due', {})).rejects.toMatchObject(fault('contended'));
    expect(await resume()).toBe('ok');
  });

  test.each(['during', 'after'])('a POST that arrives %s the DELETE does not succeed', async (moment) => {
    await rig.store(moment, 'old', { headers });
    const resumePost = await holdAt('object.post', moment, () => post(moment, {}));
    const resumeDelete = await holdAt('object.delete', moment, () => removeDue(moment));
    if (moment === 'after') await resumeDelete();
    expect([await resumePost(), await resumeDelete()]).toEqual(['in-doubt', 'ok']);
  });
});

describe('a POST that races a PUT from a slow clock', () => {
  const old = { [DELETE_AT]: '9999999999', tags: 'old' };
  const slowProxy = () => rig.addProxy({ now: () => Date.now() - 60_000 });

  test('does not carry the old headers over to the new object', async () => {
    const slow = await slowProxy();
    // Versions end in random digits, so one race could go well by chance.
    for (let round = 0; round < 12; round++) {
      const name = `tagged ${round}`;
      await rig.store(name, 'old', { headers: old });
      const resume = await holdAt('object.post', name, () =>
        rig.objects.post('tx', rig.named(name), ({ headers }) => ({ headers: { ...headers, tags: 'set' } }), {
          partial: true,
        }),
      );
      await slow.put(name, 'new', { headers: { of: 'new' } });
      expect(await resume()).toBe('ok');
      expect((await head(name)).headers).toEqual({ of: 'new' });
    }
  });

  test.each([
    [old, {}],
    [old, { tags: 'new' }],
    [{}, { tags: 'new' }],
  ])('keeps the headers of the version that it lands on (%o, then %o)', async (before, after) => {
    const [slow, name] = [await slowProxy(), `kept ${JSON.stringify([before, after])}`];
    await rig.store(name, 'old', { headers: before });
    const ahead = await rig.addProxy({ now: () => Date.now() + 1000 });
    const resume = await holdAt('object.post', name, () =>
      ahead.objects.post('tx', rig.named(name), () => ({ headers: { a: '1' } }), { keeps: ['tags'] }),
    );
    await slow.put(name, 'new', { headers: after });
    expect(await resume()).toBe('ok');
    expect((await head(name)).headers).toEqual({ a: '1', ...after });
  });
});
