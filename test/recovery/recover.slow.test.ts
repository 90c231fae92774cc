// Real stores lose their DIR, and get it back from their disks.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseBundle } from '#settings';
import { bytesOf, s3At } from '../s3/support.js';
import {
  eventually,
  filesUnder,
  flipByte,
  freePorts,
  md5,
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

const snapshotOf = (folder: string) =>
  filesUnder(folder).map((file) => `${file} ${fs.statSync(file).mtimeMs} ${md5(fs.readFileSync(file))}`);
const readJson = (...names: string[]) => JSON.parse(fs.readFileSync(path.join(...names), 'utf8'));
const bundleIn = (dir: string) => parseBundle(fs.readFileSync(path.join(dir, 'etc/settings.bundle')), dir);
const refusal = (reason: string | RegExp, code = 1) => ({
  code,
  stdout: '',
  stderr: expect.stringMatching(reason),
});

test('a store loses all of DIR but its disks in the middle of a ring change, and serves everything again', async () => {
  const store = await startStore({ scheme: '4+2', devices: 8, nodes: 2 });
  onTestFinished(() => store.close());
  const disks = () => store.devices().map((name) => store.devicePath(name));
  await store.run('policy', 'add', 'wide', '--scheme', 'auto');
  await store.run('tune', 'reclaimSeconds=1234567');
  await store.run('user', 'add', 'shop:ann:a-key-that-no-disk-may-have');
  const objects = new Map<string, Buffer>();
  async function fill(prefix: string) {
    for (const policy of ['ec', 'triple', 'wide']) {
      await store.request('PUT', policy, { headers: { 'x-storage-policy': policy } });
      for (const size of [0, 10, 5000, 70_000, MiB + 1]) {
        const name = `${policy}/${prefix}-${size}`;
        objects.set(name, seededBytes(size, name));
        expect((await store.request('PUT', name, { body: objects.get(name) })).status).toBe(201);
      }
    }
  }
  await fill('before');
  await store.put('deleted', 'gone');
  await store.request('DELETE', 'c/deleted');
  const s3 = s3At(store.url);
  const parts = [seededBytes(5 * MiB), seededBytes(999)];
  const target = { Bucket: 'wide', Key: 'multipart' };
  const { UploadId } = await s3.createMultipartUpload(target);
  const Parts = await Promise.all(
    parts.map(async (Body, at) => {
      const { ETag } = await s3.uploadPart({ ...target, UploadId, Body, PartNumber: at + 1 });
      return { ETag, PartNumber: at + 1 };
    }),
  );
  await s3.completeMultipartUpload({ ...target, UploadId, MultipartUpload: { Parts } });
  // Without a reconstructor the ring change cannot end, so old objects stay where the previous rings put them.
  const outdated = fs.readFileSync(path.join(store.devicePath('d1'), 'apus-settings'));
  await store.run('scale', 'reconstructor', '0');
  await store.run('device', 'add', 'd9');
  await fill('after');
  const listAll = () => Promise.all(['c', 'ec', 'triple', 'wide'].map((name) => store.listing(name)));
  const listings = await listAll();

  const elsewhere = path.join(store.dir, 'elsewhere');
  expect(await runApus(['recover', '--dir', elsewhere, ...disks()])).toEqual(refusal('is in use'));
  await eventually(() => disks().every((disk) => fs.existsSync(path.join(disk, 'apus-settings'))));
  await store.crash();
  expect(await store.tryRun('recover', ...disks())).toEqual(refusal('holds a store already'));
  expect(await store.tryRun('scale', 'proxy', '2')).toEqual(refusal('Nothing was started.*next start'));

  const secrets = [
    readJson(store.dir, 'etc/users.json').secret,
    'a-key-that-no-disk-may-have',
    ...Object.values(readJson(store.dir, 'etc/bus.json').passwords),
  ];
  for (const file of filesUnder(path.join(store.dir, 'devices'))) {
    const bytes = fs.readFileSync(file);
    expect(secrets.filter((secret) => bytes.includes(secret))).toEqual([]);
  }
  const [lost, config] = [bundleIn(store.dir), readJson(store.dir, 'etc/apus.json')];
  expect([...lost.files.keys()]).toContain('previous/object.ring.gz');
  for (const name of fs.readdirSync(store.dir).filter((name) => name !== 'devices'))
    fs.rmSync(path.join(store.dir, name), { recursive: true });

  // One copy is outdated and one is damaged, two disks have changed places, and one is not there.
  fs.writeFileSync(path.join(store.devicePath('d1'), 'apus-settings'), outdated);
  flipByte(path.join(store.devicePath('d2'), 'apus-settings'), 100);
  store.unplug('d3', 'd8');
  fs.renameSync(store.devicePath('d4'), store.devicePath('d3'));
  fs.renameSync(path.join(store.dir, 'away/d3'), store.devicePath('d4'));
  const untouched = snapshotOf(path.join(store.dir, 'devices'));
  expect(await store.tryRun('up', '--port', String(store.port))).toEqual(refusal('apus recover --dir'));
  expect(await store.tryRun('recover', store.devicePath('d2'))).toEqual(refusal('its copy is damaged'));
  expect(await store.tryRun('recover', ...disks(), elsewhere)).toEqual(refusal('is not a folder'));
  const report = await store.run('recover', ...disks());
  expect(report).toMatch(/Missing 1 of 9 devices:\n.*\/d8: put its disk/);
  expect(report).toMatch(/Users: [^]*Bus: [^]*TLS: [^]*Host flags[^]*apus up --dir/);
  expect(snapshotOf(path.join(store.dir, 'devices'))).toEqual(untouched);

  const recovered = bundleIn(store.dir);
  expect(recovered.level).toBe(lost.level);
  for (const [name, bytes] of lost.files)
    if (name !== 'users.json') expect(md5(recovered.files.get(name)!), name).toBe(md5(bytes));
  const nodes = ({ devices }: typeof config) => devices.map(({ id, node }) => `${id} ${node}`).sort();
  expect(nodes(readJson(store.dir, 'etc/apus.json'))).toEqual(nodes(config));

  store.plugIn();
  await store.start();
  for (const [name, body] of objects)
    expect(md5((await store.request('GET', name)).body), name).toBe(md5(body));
  expect(md5(await bytesOf(s3At(store.url), 'wide', 'multipart'))).toBe(md5(Buffer.concat(parts)));
  expect((await store.request('GET', 'c/deleted')).status).toBe(404);
  expect(await listAll()).toEqual(listings);
  expect(listings.flat()).toHaveLength(objects.size + 1);
  await store.put('new', 'written after the recovery');
  expect(fs.readFileSync(path.join(store.devicePath('d1'), 'apus-settings'))).not.toEqual(outdated);
});

test('one host of a cluster is recovered without harm to the others, and a host of another store is refused', async () => {
  const [root, nats, otherNats, port] = [
    tempFolder(),
    await startNats(),
    await startNats(),
    await freePorts(),
  ];
  const at = (...names: string[]) => path.join(root, ...names);
  onTestFinished(async () => {
    await Promise.all([nats.stop(), otherNats.stop()]);
    fs.rmSync(root, { recursive: true, force: true });
  });
  const apus = (host: string, ...args: string[]) => runApus([...args, '--dir', at(host)]);
  const disksOf = (host: string) => ['a', 'b'].map((name) => at(`disks-${host}`, name));
  function run(host: string, bus: string, ...args: string[]) {
    const started = spawnApus([
      'run',
      'storage',
      ...args,
      '--no-mount-check',
      '--dir',
      at(host),
      '--nats',
      bus,
    ]);
    onTestFinished(() => started.stop('SIGKILL').then(() => removeLinkSockets(disksOf(host))));
    return started;
  }
  const flagsFor = (host: string, number = host) =>
    disksOf(host).flatMap((disk) => {
      fs.mkdirSync(disk, { recursive: true });
      return ['--device', `127.0.0.${number}:6200/${path.basename(disk)}=${disk}`];
    });
  const devices = [1, 2, 3].flatMap((n) => ['a', 'b'].map((name) => `r1z${n}-127.0.0.${n}:6200/${name}`));

  expect(await apus('1', 'init', '--scheme', 'auto', ...devices)).toMatchObject({
    stdout: expect.stringContaining('Planned 3+3'),
    stderr: '',
  });
  expect((await apus('other', 'init', ...devices)).stderr).toMatch(
    /no writes while any one host.*--scheme 3\+3/,
  );
  expect(await apus('1', 'scale', 'proxy', '2')).toEqual(refusal('Nothing was started.*apus run proxy'));
  await apus('1', 'user', 'add', 'test:tester:testing:.admin');
  const stranger = run('other', otherNats.url, ...flagsFor('other', '3'));
  await run('1', nats.url, 'proxy', 'reconstructor', '--port', `${port}`, ...flagsFor('1')).printed('ready');
  const [, third] = await Promise.all(
    ['2', '3'].map((n) => run(n, nats.url, ...flagsFor(n)).printed('ready')),
  );
  await stranger.printed('ready');
  const { stdout } = await runApus(['status', '--dir', at('other')], { APUS_NATS: otherNats.url });
  expect(stdout).toMatch(/warning: policy "ec" \(4\+2\) takes no writes.*Scheme 3\+3/);
  const client = new SwiftClient(`http://127.0.0.1:${port}`);
  client.token = await client.signIn('test:tester', 'testing');
  await eventually(async () => (await client.request('PUT', 'c')).status < 300);
  await client.put('photo', 'pixels');
  await Promise.all([third!.stop(), stranger.stop()]);
  await client.put('while away', 'taken');

  const before = [bundleIn(at('1')).hash, bundleIn(at('other')).hash];
  const refused = await Promise.all([
    run('other', nats.url, ...flagsFor('other', '3')).ended(),
    run('empty', nats.url, ...flagsFor('other', '3')).ended(),
    run('3', nats.url, ...flagsFor('other', '3')).ended(),
    runApus(['user', 'add', 'a:b:c', '--dir', at('other')], { APUS_NATS: nats.url }),
  ]);
  expect(refused).toEqual([
    refusal('other belongs to another store than the one on this bus', 78),
    refusal('The disk .* belongs to another store than the one on this bus', 78),
    refusal('The disk .* belongs to another store than the one in', 78),
    refusal('belongs to another store', 78),
  ]);
  expect([bundleIn(at('1')).hash, bundleIn(at('other')).hash]).toEqual(before);
  expect(fs.existsSync(at('empty/etc/settings.bundle'))).toBe(false);

  fs.rmSync(at('3'), { recursive: true });
  expect(await apus('3', 'recover', disksOf('3')[0]!, disksOf('other')[1]!)).toEqual(
    refusal('2 different stores'),
  );
  fs.cpSync(disksOf('3')[0]!, at('twin'), { recursive: true });
  expect(await apus('3', 'recover', ...disksOf('3'), at('twin'))).toEqual(refusal('both labelled as device'));
  const report = await apus('3', 'recover', ...disksOf('3').reverse());
  expect(report.stdout).toMatch(/Missing 4 of 6 devices[^]*apus run storage --dir/);
  // These put the recovered settings ahead of the survivors'.
  await apus('3', 'user', 'add', 'test:tester:another-key');
  await apus('3', 'user', 'add', 'new:user:key:.admin');
  await run('3', nats.url).printed('ready');
  await eventually(() => client.signIn('new:user', 'key'));
  expect(`${await client.get('photo')} ${await client.get('while away')}`).toBe('pixels taken');
  await client.signIn('test:tester', 'testing');
  await eventually(() => new Set(['1', '2', '3'].map((host) => bundleIn(at(host)).hash)).size === 1);
});
