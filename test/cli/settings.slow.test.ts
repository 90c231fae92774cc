import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { release, takeBuffer } from '#runtime';
import { makeBundle, parseBundle, SettingsFolder } from '#settings';
import {
  runApus,
  spawnApus,
  startStore,
  tempFolder,
  type TestProcess,
  type TestStore,
} from '../support/index.js';

const elsewhere = tempFolder();
const bundleIn = (dir: string) => parseBundle(fs.readFileSync(path.join(dir, 'etc/settings.bundle')), dir);
afterAll(() => fs.rmSync(elsewhere, { recursive: true, force: true }));

describe('in a running store', () => {
  let store: TestStore;
  let remote: TestProcess | undefined;
  const signInStatus = async (user: string, key: string) =>
    (await store.request('GET', '/auth/v1.0', { headers: { 'x-auth-user': user, 'x-auth-key': key } }))
      .status;
  const accountStatus = async (token: string) =>
    (await store.request('GET', '/v1/AUTH_shop', { headers: { 'x-auth-token': token } })).status;

  /** A DIR of another host, which knows only how to reach the bus. */
  function otherHost(name: string) {
    const dir = path.join(elsewhere, name);
    fs.cpSync(path.join(store.dir, 'etc/bus.json'), path.join(dir, 'etc/bus.json'));
    return dir;
  }

  function edit(change: (text: string) => string) {
    const file = path.join(store.dir, 'etc/swift.conf');
    fs.writeFileSync(file, change(fs.readFileSync(file, 'utf8')));
  }

  beforeAll(async () => void (store = await startStore()));
  afterAll(async () => {
    await remote?.stop('SIGKILL');
    await store?.close();
  });

  test('adding, rotating and removing a user takes effect at once', async () => {
    await store.run('user', 'add', 'shop:ann:first:.admin');
    const first = await store.signIn('shop:ann', 'first');
    expect(await accountStatus(first)).toBe(204);
    expect((await store.tryRun('user', 'add', 'shop:ann:other')).stderr).toContain('exists');

    const key = /Key: (\w+)/.exec(await store.run('user', 'rotate', 'shop:ann'))![1]!;
    expect([await accountStatus(first), await signInStatus('shop:ann', 'first')]).toEqual([401, 401]);
    const second = await store.signIn('shop:ann', key);
    expect(await store.run('user', 'list')).not.toContain(key);

    await store.run('user', 'remove', 'shop:ann');
    expect(await accountStatus(second)).toBe(401);
  });

  test('changes that race from several hosts all land', async () => {
    const names = ['a', 'b', 'c'];
    const results = await Promise.all(
      names.map((name) => runApus(['user', 'add', `race:${name}:key`, '--dir', otherHost(name)])),
    );
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
    for (const name of names) expect(await signInStatus(`race:${name}`, 'key')).toBe(200);
  });

  test('a hand edit of an outdated copy does not bring back a removed user', async () => {
    const dir = path.join(elsewhere, 'b');
    await store.run('user', 'remove', 'race:b');
    fs.appendFileSync(path.join(dir, 'etc/users.json'), '\n');
    expect((await runApus(['reload', '--dir', dir])).stderr).toContain('users.json changed in the store');
    expect(await signInStatus('race:b', 'key')).toBe(401);
  });

  test('a hand edit is taken by reload', async () => {
    edit((text) => text.replace('name = triple', 'name = triple\naliases = thrice'));
    await store.run('reload');
    expect((await store.request('PUT', 'd', { headers: { 'x-storage-policy': 'thrice' } })).status).toBe(201);
  });

  test.each([
    ['the salt', /swift_hash_path_suffix = \w+/, 'swift_hash_path_suffix = other', 'hash salt has changed'],
    ['the coding', /ec_object_segment_size = \d+/, 'ec_object_segment_size = 65536', 'coding cannot change'],
  ])('an edit of %s is refused, and can be discarded', async (_, pattern, replacement, message) => {
    const before = bundleIn(store.dir);
    edit((text) => text.replace(pattern, replacement));
    const { code, stderr } = await store.tryRun('reload');
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
    await store.run('reload', '--discard');
    expect(bundleIn(store.dir).hash).toBe(before.hash);
    expect(
      fs.readFileSync(path.join(store.dir, 'etc/swift.conf')).equals(before.files.get('swift.conf')!),
    ).toBe(true);
  });

  test('a host that was away catches up, though the bus has lost its state', async () => {
    const dir = path.join(elsewhere, 'a');
    await store.stop();
    await store.run('user', 'add', 'shop:offline:key');
    edit((text) => text.replace('thrice', 'threefold'));
    fs.rmSync(path.join(store.dir, 'bus'), { recursive: true });
    await store.start();
    expect(store.topology.policyNamed('threefold')?.index).toBe(1);

    remote = spawnApus(['run', 'proxy'], { APUS_DIR: dir, APUS_PORT: String(store.port + 5) });
    await remote.printed(`ready http://127.0.0.1:${store.port + 5}`);
    expect(bundleIn(dir).hash).toBe(bundleIn(store.dir).hash);
    expect(fs.readFileSync(path.join(dir, 'etc/users.json'), 'utf8')).toContain('offline');
  });
});

describe('on disk', () => {
  const files = (text: string) =>
    new Map([
      ['swift.conf', Buffer.from(text)],
      ['object.ring.gz', Buffer.from(text)],
    ]);
  const folderNamed = (name: string) =>
    new SettingsFolder(path.join(elsewhere, name), path.join(elsewhere, `${name}.lock`));
  const one = makeBundle(files('one'));
  const two = makeBundle(files('two'), one);

  test('a save that was cut short is finished, and not taken for a hand edit', async () => {
    const folder = folderNamed('cut');
    await folder.save(one);
    fs.writeFileSync(path.join(folder.folder, 'settings.bundle.next'), two.bytes);
    fs.writeFileSync(path.join(folder.folder, 'swift.conf'), 'two');
    expect((await folder.load())?.version).toBe(2);
    expect((await folder.handEdits()).size).toBe(0);
  });

  test('an older version never replaces a newer one, and a hand edit in the way is kept', async () => {
    const folder = folderNamed('order');
    await folder.save(one);
    fs.writeFileSync(path.join(folder.folder, 'swift.conf'), 'mine');
    await folder.save(two);
    await folder.save(one);
    const read = (name: string) => fs.readFileSync(path.join(folder.folder, name), 'utf8');
    expect([read('swift.conf'), read('swift.conf.edited')]).toEqual(['two', 'mine']);
  });

  test('a large bundle from the bus stays whole after it has been handed on', () => {
    const large = makeBundle(files('x'.repeat(100_000)));
    const message = takeBuffer(large.bytes.length);
    message.set(large.bytes);
    const kept = parseBundle(message, 'the offer');
    release(kept.bytes);
    release(message);
    takeBuffer(large.bytes.length).fill(0);
    expect(parseBundle(kept.bytes, 'the reply').hash).toBe(large.hash);
    expect(Buffer.compare(kept.files.get('swift.conf')!, large.files.get('swift.conf')!)).toBe(0);
  });

  test('a damaged bundle is refused', () => {
    const bytes = Buffer.from(two.bytes);
    bytes[bytes.length - 1]! ^= 1;
    expect(() => parseBundle(bytes, 'the bundle')).toThrow('checksum');
  });

  test.each(['../swift.conf', '/swift.conf', 'bus.json', 'code.js'])('a bundle cannot hold %s', (name) => {
    expect(() => makeBundle(new Map([[name, Buffer.from('')]]))).toThrow('cannot have this name');
  });
});
