import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Sidecar, decodeRecord } from '#archive';
import { eventually, flipByte, freePorts, md5, runApus, seededBytes, TestStore } from '../support/index.js';
import { bytes, deletedRow, pickle, row, SEGMENT, stamp, SwiftCluster } from './swift-cluster.js';

const BODY = Buffer.from(seededBytes(3 * SEGMENT + 17, 1));
const SMALL = Buffer.from('small');
const MANIFEST = Buffer.from(
  JSON.stringify(
    ['é/雪', 'old'].map((name) => ({ name: `/c/${name}`, bytes: BODY.length, hash: md5(BODY) })),
  ),
);
const STATIC_ETAG = md5(Buffer.from(md5(BODY).repeat(2)));
const LINK_TARGET = 'c/%C3%A9/%E9%9B%AA';
const LINK_ETAG = `${md5('')}; symlink_target=${LINK_TARGET}`;

const swift = new SwiftCluster();
const files: Record<string, string[]> = {};
let store: TestStore;

function fill() {
  const colour = { 'X-Object-Meta-Colour': bytes('grün') };
  swift.put('é/雪', BODY, { ...colour, 'X-Object-Sysmeta-Secret': 'x', 'Content-Disposition': 'inline' });
  files.old = swift.put('old', BODY, colour, { python: 2, old: true, displaced: [1] });
  files.rotten = swift.put('rotten', BODY);
  files.unread = swift.put('unread', BODY);
  swift.put('empty', Buffer.of());
  files.expired = swift.put('expired', SMALL, { 'X-Delete-At': '1700000100' });
  swift.put('posted', SMALL, colour);
  swift.mark('posted', `${stamp(2)}+0.meta`, { 'Content-Type': 'a/b', 'Content-Type-Timestamp': stamp(2) });
  swift.mark('posted', `${stamp(3)}.meta`, { 'X-Object-Meta-Shape': 'round' });
  swift.mark('gone', `${stamp(5)}.ts`, {});
  swift.put('static', MANIFEST, {
    'Content-Type': `text/plain;swift_bytes=${2 * BODY.length}`,
    'X-Static-Large-Object': 'True',
    'X-Object-Sysmeta-Slo-Etag': STATIC_ETAG,
    'X-Object-Sysmeta-Slo-Size': String(2 * BODY.length),
  });
  swift.put('symlink', Buffer.of(), {
    'X-Object-Sysmeta-Symlink-Target': LINK_TARGET,
    'X-Object-Sysmeta-Container-Update-Override-Etag': LINK_ETAG,
  });
  for (const name of ['pending', 'undelivered', 'sharded'])
    swift.put(name, SMALL, {}, { container: 'copies', policy: 1 });

  const rows = [
    ...['é/雪', 'old', 'rotten', 'unread'].map((name) => row(name, BODY)),
    ['symlink', stamp(1), 0, 'application/symlink', LINK_ETAG, 0],
    row('posted', SMALL, `${stamp(1)}+186a0+186a0`, 'a/b'),
    [
      'static',
      stamp(1),
      MANIFEST.length,
      `text/plain;swift_bytes=${2 * BODY.length}`,
      `${md5(MANIFEST)}; slo_etag=${STATIC_ETAG}`,
      0,
    ],
  ];
  swift.database('c', {
    rows: [...rows, row('gone', SMALL)],
    metadata: { 'X-Container-Meta-A': ['stale', stamp(1)], 'X-Container-Meta-B': ['removed', stamp(1)] },
  });
  swift.database('c', {
    replica: 2,
    rows: [row('empty', Buffer.of()), deletedRow('gone', 5)],
    metadata: { 'X-Container-Meta-A': ['é', stamp(2)], 'X-Container-Meta-B': ['', stamp(2)] },
  });
  const copies = swift.database('copies', {
    policy: 1,
    metadata: { 'X-Container-Read': ['.r:*', stamp(1)] },
  });
  swift.write(
    `${copies}.pending`,
    `:${pickle([...row('pending', SMALL), 1, null, null]).toString('base64')}`,
  );
  const headers = {
    'X-Timestamp': stamp(1),
    'X-Size': '5',
    'X-Etag': md5(SMALL),
    'X-Content-Type': 'text/plain',
    'X-Backend-Storage-Policy-Index': '1',
  };
  swift.write(
    path.join(swift.nodes[3]!, 'sdb/async_pending-1/abc/abc-1'),
    pickle({ op: 'PUT', account: 'AUTH_test', container: 'copies', obj: 'undelivered', headers }),
  );
  swift.database('copies-shard', {
    account: '.shards_AUTH_test',
    policy: 1,
    rows: [row('sharded', SMALL)],
    metadata: { 'X-Container-Sysmeta-Shard-Quoted-Root': ['AUTH_test/copies', stamp(1)] },
  });
  swift.database('deleted', { deleted: stamp(9) });
  swift.database('deleted', { replica: 2 });
  swift.database('', {
    metadata: {
      'X-Account-Meta-Temp-Url-Key': ['k', stamp(1)],
      'X-Account-Sysmeta-Core-Access-Control': ['{"read-only":["Big:Boss"]}', stamp(1)],
    },
  });
}

const sidecarOf = (file: string) => decodeRecord(fs.readFileSync(`${file}.apus`), Sidecar);
const quarantinedBeside = (file: string) =>
  fs
    .readdirSync(path.join(file, '../../../../../quarantined'), { recursive: true })
    .map((name) => path.basename(String(name)));
const listed = async (container: string) =>
  JSON.parse((await store.request('GET', `${container}?format=json`)).text);

beforeAll(async () => {
  fill();
  flipByte(files.rotten![0]!, (2 * SEGMENT) / 4 + 1000);
  flipByte(files.unread![5]!, 1000);
  store = new TestStore(swift.dir, await freePorts());
});
afterAll(async () => {
  if (store.process) await store.crash();
  swift.remove();
});

test("adoption changes no file of Swift's, and can be run again after an interruption", async () => {
  const before = swift.snapshot();
  expect(await swift.adopt()).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('1 account, 2 containers, 11 objects'),
  });
  fs.rmSync(path.join(swift.dir, 'etc'), { recursive: true });
  fs.truncateSync(`${files.rotten![1]}.apus`, 10);
  expect((await swift.adopt()).code).toBe(0);
  expect((await swift.adopt()).stdout).toContain('already');
  expect(swift.snapshot()).toMatchObject(before);
  expect(sidecarOf(files.rotten![1]!).md5).toBe(md5(fs.readFileSync(files.rotten![1]!)));
});

test('the store does not start over what Swift wrote after adoption, until it is adopted again', async () => {
  const [file] = swift.put('late', SMALL, {}, { container: 'copies', policy: 1 });
  const refused = await runApus(['up', '--dir', swift.dir, '--port', String(await freePorts())]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('Run `apus adopt` again') });
  expect((await swift.adopt()).stdout).toContain('Adopted.');
  await store.start();
  expect((await store.request('GET', 'copies/late')).text).toBe('small');
  expect(fs.existsSync(file!)).toBe(true);
  expect((await store.request('DELETE', 'copies/late')).status).toBe(204);
});

test('a process with another DIR and bus cannot have the same disks', async () => {
  const copy = path.join(swift.root, 'copy');
  fs.cpSync(path.join(swift.dir, 'etc'), path.join(copy, 'etc'), { recursive: true });
  const rival = await runApus(['up', '--dir', copy, '--port', String(await freePorts())]);
  expect(rival).toMatchObject({ code: 1, stderr: expect.stringContaining('another process has locked') });
});

test('a symlink is followed, and listed as one', async () => {
  expect(md5(await store.get('symlink'))).toBe(md5(BODY));
  expect(await listed('c')).toContainEqual(
    expect.objectContaining({ name: 'symlink', hash: md5(''), symlink_path: `/v1/AUTH_test/${LINK_TARGET}` }),
  );
});

test('objects read with their metadata', async () => {
  for (const name of ['é/雪', 'old']) {
    const { body, headers } = await store.request('GET', `c/${name}`);
    expect(md5(body)).toBe(md5(BODY));
    expect(headers).toMatchObject({
      etag: md5(BODY),
      'x-timestamp': stamp(1),
      'x-object-meta-colour': bytes('grün'),
    });
    expect(Object.keys(headers).filter((header) => header.includes('sysmeta'))).toEqual([]);
  }
  const posted = (await store.request('HEAD', 'c/posted')).headers;
  expect(posted).toMatchObject({
    'content-type': 'a/b',
    'x-object-meta-shape': 'round',
    'x-timestamp': stamp(3),
  });
  expect(posted).not.toHaveProperty('x-object-meta-colour');
  const whole = await store.request('GET', 'c/static');
  expect([md5(whole.body), whole.headers.etag, whole.headers['content-type']]).toEqual([
    md5(Buffer.concat([BODY, BODY])),
    `"${STATIC_ETAG}"`,
    'text/plain',
  ]);
  expect(await store.get('empty')).toHaveLength(0);
  expect((await store.request('GET', 'c/gone')).status).toBe(404);
});

test('listings merge replicas, shards and waiting updates; metadata, ACLs and users carry over', async () => {
  expect(await store.listing('')).toEqual(['c', 'copies']);
  expect(await store.listing()).toEqual([
    'empty',
    'old',
    'posted',
    'rotten',
    'static',
    'symlink',
    'unread',
    'é/雪',
  ]);
  expect(await store.listing('copies')).toEqual(['pending', 'sharded', 'undelivered']);
  expect((await listed('c'))[2]).toMatchObject({
    content_type: 'a/b',
    last_modified: '2023-11-14T22:13:23.000000',
  });
  expect((await listed('c'))[4]).toMatchObject({
    bytes: 2 * BODY.length,
    hash: md5(MANIFEST),
    slo_etag: `"${STATIC_ETAG}"`,
  });
  const { headers } = await store.request('HEAD', 'c');
  expect([headers['x-container-meta-a'], headers['x-container-meta-b']]).toEqual([bytes('é'), undefined]);
  expect((await store.request('HEAD', '')).headers).toMatchObject({
    'x-account-meta-temp-url-key': 'k',
    'x-account-object-count': '11',
  });

  const as = (token: string, target: string) =>
    store.request('GET', target, { headers: { 'x-auth-token': token } });
  expect((await as('', 'copies/pending')).text).toBe('small');
  expect((await as(await store.signIn('Big:Boss', 's3cret'), 'c/posted')).status).toBe(200);
  expect((await as(await store.signIn('under_score:a@b', 'key'), 'c/posted')).status).toBe(403);
});

test("rot in one of Swift's archives never reaches a client, not even in a range", async () => {
  const start = 2 * SEGMENT;
  const { body } = await store.request('GET', 'c/rotten', {
    headers: { range: `bytes=${start}-${start + 4095}` },
  });
  expect(body).toEqual(BODY.subarray(start, start + 4096));
  await eventually(() => quarantinedBeside(files.rotten![0]!).includes(`${stamp(1)}#0#d.data.apus`));
  await eventually(() => sidecarOf(files.rotten![1]!).md5 === null);
});

test('an audit checks the MD5 of what nobody has read, and gives it checksums', async () => {
  const report = JSON.parse(await store.run('audit', '--json'));
  expect(report).toMatchObject({ odd: 0, unreadable: 0, ghosts: 0, strays: 0, containers: 0 });
  expect(quarantinedBeside(files.unread![5]!)).toContain(`${stamp(1)}#5#d.data`);
  expect(sidecarOf(files.unread![0]!)).toMatchObject({ md5: null, trailer: { checksums: { length: 16 } } });
  await eventually(
    () => !files.expired!.some((file) => fs.existsSync(file) || fs.existsSync(`${file}.apus`)),
  );
});

test("sets that mix Swift's archives and ours are reverted, rebuilt and read", async () => {
  const homes = swift.folders('old');
  const device = (folder: string) => path.join(folder, '../../../..');
  const replaced = device(homes[0]!);
  fs.renameSync(replaced, path.join(swift.root, 'broken'));
  fs.mkdirSync(replaced);
  const isHome = (folder: string) =>
    fs.existsSync(folder) && fs.readdirSync(folder).some((name) => name.endsWith('.data'));
  await eventually(async () => {
    await store.run('repair');
    return homes.every(isHome) && !fs.existsSync(path.dirname(files.old![1]!));
  });
  const away = homes.slice(2, 4).map(device);
  for (const folder of away) fs.renameSync(folder, `${folder}.away`);
  for (const name of ['old', 'é/雪', 'rotten', 'unread']) expect(md5(await store.get(name))).toBe(md5(BODY));
  expect((await store.request('HEAD', 'c/posted')).headers['content-type']).toBe('a/b');
  for (const folder of away) fs.renameSync(`${folder}.away`, folder);
});

test("an overwrite takes Swift's files and their sidecars with it", async () => {
  // The one new object is packed, and the other is a file again.
  await store.put('old', 'new');
  await store.put('unread', Buffer.from(seededBytes(200_000)));
  await eventually(() => swift.folders('old').every((folder) => !fs.existsSync(folder)));
  await eventually(() => swift.folders('unread').every((folder) => fs.readdirSync(folder).length === 1));
});

test('devices that have been served are not adopted again', async () => {
  const again = await swift.adopt('--dir', path.join(swift.root, 'other'));
  expect(again).toMatchObject({ code: 1, stdout: expect.stringContaining('already served') });
});
