// Real stores make, rotate, lose and get back their root keys.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { formatKeys, makeRootKey, parseKeyring } from '#host/keyring';
import { bytesOf, s3At } from '../s3/support.js';
import {
  eventually,
  filesUnder,
  freePorts,
  MiB,
  removeLinkSockets,
  runApus,
  seededBytes,
  spawnApus,
  startNats,
  startStore,
  SwiftClient,
  tempFolder,
} from '../support/index.js';

const MARK = 'a mark that no disk may show';

const refusal = (reason: string | RegExp) => ({ code: 1, stderr: expect.stringMatching(reason) });
const unavailable = (reason: string) => ({ status: 503, text: expect.stringMatching(reason) });

function scratchFolder() {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

test('encrypted objects survive a rotation, and two replaced disks, a migration and a recovery without keys', async () => {
  const [store, safe] = [await startStore({ scheme: '4+2', devices: 6 }), scratchFolder()];
  onTestFinished(() => store.close());
  const [keyring, backup] = [path.join(store.dir, 'secrets/keyring'), path.join(safe, 'backup')];
  await store.put('plain', 'in the clear');
  expect(fs.existsSync(keyring)).toBe(false);

  // Two proxies are asked for the first key at once.
  await store.run('scale', 'proxy', '2');
  await eventually(async () => (await store.pids('proxy')).length === 2);
  const objects = new Map<string, Buffer>();
  const bodyOf = (name: string, size: number) =>
    objects.set(name, Buffer.concat([Buffer.from(MARK), seededBytes(size, name)])).get(name)!;
  await Promise.all(
    [0, 1, 65_536, 70_000, 200_000, 2 * MiB].map((size) =>
      s3At(store.url, undefined, { maxAttempts: 1 }).putObject({
        ...{ Bucket: 'c', Key: `old-${size}`, Body: bodyOf(`old-${size}`, size) },
        ServerSideEncryption: 'AES256',
      }),
    ),
  );
  const [first, ...others] = parseKeyring(fs.readFileSync(keyring), keyring).keys();
  expect(others).toEqual([]);
  await store.process.printed(`${first} must be backed up`);
  expect(await store.run('status')).toContain(`${first} must be backed up`);

  await store.run('keyring', 'add', 'second');
  await store.run('keyring', 'encrypt-all', 'on');
  await store.put('new', bodyOf('new', MiB), { 'x-object-meta-note': MARK });
  await store.run('keyring', 'export', backup);
  expect(await store.tryRun('keyring', 'export', backup)).toMatchObject(refusal('exists'));
  expect(await store.tryRun('keyring', 'confirm', keyring)).toMatchObject(refusal('the keyring itself'));
  await store.run('keyring', 'confirm', backup);
  const { encryption, warnings } = await store.status();
  expect(encryption).toMatchObject({
    ...{ encryptsAll: true, currentKey: 'second' },
    keys: [first, 'second'].map((name) => ({ name, backedUp: true })),
  });
  expect(warnings.join()).not.toContain('backed up');
  async function expectAllToRead() {
    for (const [name, body] of objects) expect((await store.get(name)).equals(body), name).toBe(true);
    expect((await store.request('HEAD', 'c/new')).headers['x-object-meta-note']).toBe(MARK);
  }
  await expectAllToRead();

  await store.stop();
  const secrets = [...parseKeyring(fs.readFileSync(backup), backup).values()].flatMap(({ secret }) => {
    const bytes = Buffer.from(secret);
    return [bytes, bytes.toString('base64'), bytes.toString('hex')];
  });
  const shows = (bytes: Buffer) => [MARK, ...secrets].some((needle) => bytes.includes(needle));
  expect(filesUnder(store.dir).filter((file) => shows(fs.readFileSync(file)))).toEqual([keyring]);
  expect(shows(Buffer.from(store.log))).toBe(false);

  // From here until the import, no process has a key.
  fs.rmSync(keyring);
  for (const device of ['d1', 'd2']) store.replace(device);
  await store.start();
  await store.process.printed(`lacks the root keys ${first}, second`);
  expect(await store.request('GET', 'c/old-1')).toMatchObject(
    unavailable(`not have the root key .*${first}`),
  );
  expect(await store.request('PUT', 'c/refused', { body: MARK })).toMatchObject(unavailable('second'));
  expect(`${await store.get('plain')}`).toBe('in the clear');
  expect(await store.tryRun('keyring', 'add', 'second')).toMatchObject(
    refusal('has a root key second already'),
  );
  expect(fs.existsSync(keyring)).toBe(false);
  await store.run('repair');
  for (const name of objects.keys()) await store.settled(name);
  await store.run('audit');
  await store.run('migrate', 'AUTH_test/c', 'triple');
  await eventually(() => store.archives('new').every(({ index }) => index === null));
  expect((await store.status()).health).toMatchObject({
    ...{ readable: false, writable: false, unreadable: 0 },
    summary: expect.stringContaining(`Unavailable: 2 proxies lack the root keys ${first}, second`),
  });

  const impostor = path.join(safe, 'impostor');
  fs.writeFileSync(impostor, formatKeys([makeRootKey('second')]));
  expect(await store.tryRun('keyring', 'import', impostor)).toMatchObject(refusal('second is wrong'));
  fs.copyFileSync(impostor, keyring);
  expect(await store.request('GET', 'c/new')).toMatchObject(unavailable('second.* is not the one'));
  expect(await store.request('PUT', 'c/refused', { body: MARK })).toMatchObject(
    unavailable('second.* is not the one'),
  );
  await eventually(async () =>
    (await store.run('status')).includes('2 proxies have the wrong root key second'),
  );
  expect(await store.run('keyring', 'list')).toMatch(
    /older +confirmed +missing\nsecond .* current +confirmed +wrong/,
  );

  await store.stop();
  fs.rmSync(path.join(store.dir, 'etc'), { recursive: true });
  const recovery = await store.run('recover', ...store.devices().map((name) => store.devicePath(name)));
  for (const { name, fingerprint } of encryption.keys)
    expect(recovery).toContain(`${name} (fingerprint ${fingerprint})`);
  await store.start();
  await store.run('keyring', 'import', backup);
  await expectAllToRead();
  expect((await bytesOf(s3At(store.url), 'c', 'old-70000')).equals(objects.get('old-70000')!)).toBe(true);
  await eventually(async () => (await store.status()).health.state === 'healthy');
  expect((await store.status()).encryption).toEqual(encryption);
  expect(filesUnder(path.join(store.dir, 'devices')).filter((file) => file.includes('quarantined'))).toEqual(
    [],
  );
});

test('the switch of `apus up` lasts until it is turned off, and keys can come from a command', async () => {
  const vault = path.join(scratchFolder(), 'vault');
  fs.writeFileSync(vault, formatKeys([makeRootKey('ours')]));
  const args = ['--encrypt', '--keyring-command', JSON.stringify(['cat', vault])];
  const store = await startStore({ scheme: '2+1', devices: 3, args });
  onTestFinished(() => store.close());
  await store.process.printed('ours must be backed up');
  async function isStoredPlain(name: string) {
    // It is too large to be packed, so each archive is a file.
    const text = MARK.repeat(2000);
    await store.put(name, text);
    expect(`${await store.get(name)}`).toBe(text);
    return (await store.settled(name, 3)).some((archive) => fs.readFileSync(archive.path).includes(MARK));
  }
  async function restartWith(...flags: string[]) {
    await store.stop();
    args.splice(0, Infinity, ...flags);
    await store.start();
  }
  await restartWith();
  expect(await isStoredPlain('first')).toBe(false);
  expect(await store.tryRun('keyring', 'add', 'next')).toMatchObject(refusal('Have it print a line'));
  fs.appendFileSync(vault, formatKeys([makeRootKey('next')]));
  await store.run('keyring', 'add', 'next');
  expect(await isStoredPlain('second')).toBe(false);

  fs.writeFileSync(vault, fs.readFileSync(vault, 'utf8').replace(/^ours.*/, ''));
  await restartWith('--no-encrypt');
  expect(await isStoredPlain('third')).toBe(true);
  expect(`${await store.get('second')}`).toContain(MARK);
  expect(await store.tryRun('status', '--check')).toMatchObject({
    code: 2,
    stdout: expect.stringContaining('lacks the root key ours'),
  });
  expect(await store.tryRun('keyring', 'forget', 'ours')).toMatchObject(refusal('--lose-objects'));
  await store.run('keyring', 'forget', 'ours', '--lose-objects');
  await eventually(async () => (await store.status()).health.readable);
  expect(await store.request('GET', 'c/first')).toMatchObject(unavailable('ours'));
  expect(fs.existsSync(path.join(store.dir, 'secrets'))).toBe(false);

  await store.stop();
  const onDevice = await store.tryRun('up', '--keyring', path.join(store.devicePath('d1'), 'keys'));
  expect(onDevice).toMatchObject(refusal('is on the device'));
});

test('on several hosts, a key comes into use only once every proxy holds it, and no host gets it by joining', async () => {
  const [root, nats, port] = [scratchFolder(), await startNats(), await freePorts()];
  onTestFinished(async () => void (await nats.stop()));
  const at = (...names: string[]) => path.join(root, ...names);
  const env = { APUS_NATS: nats.url };
  const apus = (host: string, ...args: string[]) => runApus([...args, '--dir', at(host)], env);
  const disks = ['a', 'b', 'c'].map((name) => at('disks', name));
  for (const disk of disks) fs.mkdirSync(disk, { recursive: true });
  function run(host: string, ...args: string[]) {
    const started = spawnApus(['run', ...args, '--dir', at(host)], env);
    onTestFinished(() => started.stop('SIGKILL').then(() => removeLinkSockets(disks)));
    return started.printed('ready');
  }
  await apus(
    'disks-host',
    'init',
    '--scheme',
    '2+1',
    ...['a', 'b', 'c'].map((name) => `r1z1-127.0.0.1:6200/${name}`),
  );
  await apus('disks-host', 'user', 'add', 'test:tester:testing:.admin');
  await run(
    'disks-host',
    'storage',
    'reconstructor',
    '--no-mount-check',
    ...disks.flatMap((disk) => ['--device', disk]),
  );
  await Promise.all([run('one', 'proxy', '--port', `${port}`), run('two', 'proxy', '--port', `${port + 1}`)]);
  const [one, two] = [port, port + 1].map((each) => new SwiftClient(`http://127.0.0.1:${each}`)) as [
    SwiftClient,
    SwiftClient,
  ];
  one.token = two.token = await one.signIn('test:tester', 'testing');
  await eventually(async () => (await one.request('PUT', 'c')).status < 300);

  expect(await apus('one', 'keyring', 'encrypt-all', 'on')).toMatchObject(refusal('has no root key'));
  expect(await apus('one', 'keyring', 'add', 'shared')).toMatchObject(
    refusal(/not in use yet.*\n.*process \d+\nBring/),
  );
  expect(fs.existsSync(at('two/secrets'))).toBe(false);
  const importing = spawnApus(['keyring', 'import', '-', '--dir', at('two')], env);
  importing.child.stdin!.end((await apus('one', 'keyring', 'export')).stdout);
  expect(await importing.ended()).toMatchObject({ code: 0 });
  expect(await apus('one', 'keyring', 'add', 'shared')).toMatchObject({ code: 0 });
  expect(await apus('disks-host', 'keyring', 'encrypt-all', 'on')).toMatchObject({ code: 0 });
  await one.put('note', MARK.repeat(10));
  expect(`${await two.get('note')}`).toBe(MARK.repeat(10));

  const late = await run('three', 'proxy', '--port', `${port + 2}`);
  const { health } = JSON.parse((await apus('disks-host', 'status', '--json')).stdout);
  expect(health).toMatchObject({
    readable: false,
    keysLacking: [{ role: 'proxy', pid: late.pid, missing: ['shared'] }],
  });
  expect(fs.readdirSync(root).filter((host) => fs.existsSync(at(host, 'secrets')))).toEqual(['one', 'two']);
});
