import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CUTOVER_FILE, LocalDevice } from '#archive';
import { RealDisk, writeAttribute } from '#disk';
import { systemClock } from '#runtime';
import { changesSinceAdoption } from '../../packages/host/cutover/cutover.js';
import { openLog } from '../../packages/host/log.js';
import { Findings } from '../../tools/adopt/findings.js';
import { readSwiftUsers } from '../../tools/adopt/users.js';
import { eventually, freePorts, runApus, TestStore } from '../support/index.js';
import { deletedRow, row, stamp, SwiftCluster } from './swift-cluster.js';

const BODY = Buffer.from('hello');

function cluster() {
  const swift = new SwiftCluster();
  onTestFinished(() => swift.remove());
  swift.database('c');
  return swift;
}

test('all that would be lost is named, and stops adoption until it is accepted', async () => {
  const swift = cluster();
  swift.put('link', Buffer.of(), {
    'X-Object-Sysmeta-Symlink-Target': '%00versions%00c/%00link%008299999999.99999',
  });
  swift.put('shortcut', Buffer.of(), { 'X-Object-Sysmeta-Symlink-Target': 'c/o' });
  swift.put('ancient', Buffer.from('[]'), { 'X-Static-Large-Object': 'True' });
  for (const file of swift.put('stripped', BODY).slice(3))
    fs.renameSync(swift.write(`${file}.copy`, fs.readFileSync(file)), file);
  writeAttribute(swift.put('spared', BODY)[0]!, 'user.swift.metadata_checksum', Buffer.from('0'.repeat(32)));
  swift.put('o', BODY, {}, { container: 'unknown' });
  swift.database('history', { metadata: { 'X-Container-Sysmeta-Versions-Location': ['old', stamp(1)] } });
  swift.database('mixed', { rows: [[...row('o', BODY), 1]] });
  fs.writeFileSync(swift.database('broken'), 'not a database, but long enough to be taken for a bad one');
  swift.database('', { account: 'AUTH_gone', deleted: stamp(5) });
  swift.database('left', { account: 'AUTH_gone' });
  swift.put('n'.repeat(1025), BODY);
  const marker = { 'X-Object-Sysmeta-S3api-Has-Content-Type': 'no' };
  for (const name of ['open', 'finished']) swift.put(name, Buffer.of(), marker);
  swift.database('c', { replica: 2, rows: [deletedRow('finished', 2)] });
  const queue = { account: '.expiring_objects' };
  const [due, done] = ['due', 'done'].map((name) => `1700000001-AUTH_test/c/${name}`) as [string, string];
  const entries = [due, done].map((name) => row(name, Buffer.of(), stamp(1), 'application/async-deleted'));
  swift.database('1700000000', { ...queue, rows: entries });
  swift.database('1700000000', { ...queue, replica: 2, rows: [deletedRow(done, 2)] });
  swift.database('', { metadata: { 'X-Account-Sysmeta-Quota-Count': ['5', stamp(1)] } });
  swift.write(
    path.join(swift.etc, 'web.conf'),
    '[pipeline:main]\npipeline = cache web slo proxy-server\n[filter:web]\nuse = egg:swift#staticweb\n',
  );
  const elsewhere = (folder: string) => folder.replace(/(objects\/)\d+/, (_, top) => `${top}999`);
  for (const name of ['moved', 'linked']) swift.put(name, BODY);
  for (const folder of [...swift.folders('moved'), ...swift.folders('linked')])
    fs.cpSync(folder, elsewhere(folder), { recursive: true });
  for (const folder of swift.folders('moved')) fs.rmSync(folder, { recursive: true });
  const before = swift.snapshot();

  const refused = await swift.adopt();
  expect(refused.code).toBe(1);
  for (const line of [
    /LOSS AUTH_test\/c\/link: Stored with X-Versions-Enabled/,
    /LOSS AUTH_test\/c\/ancient: A static large object/,
    /LOSS .*#5#d.data: Unreadable.*no extended attributes/,
    /NOTE .*#0#d.data: Damaged.*fails its checksum/,
    /LOSS AUTH_test\/unknown: Has no database/,
    /LOSS AUTH_test\/history: Keeps object versions/,
    /LOSS AUTH_test\/mixed\/o: Lies in another policy/,
    /LOSS .*\.db: Unreadable/,
    /LOSS AUTH_gone\/left: Its account is deleted/,
    /LOSS AUTH_test\/c\/n+: Its name is longer/,
    /LOSS AUTH_test\/c\/open: An unfinished S3/,
    /LOSS AUTH_test\/c\/due: Waits to be deleted/,
    /LOSS AUTH_test: Has a quota.*quota-count/,
    /NOTE AUTH_test\/c\/spared: In no listing/,
  ])
    expect(refused.stdout).toMatch(line);
  expect(refused.stdout).not.toMatch(/c\/(finished|done)/);
  expect(refused.stdout).not.toMatch(/LOSS \S+shortcut/);
  expect(refused.stdout.match(/\S+(?=: Apus has nothing like)/g)).toEqual(['staticweb']);
  expect(refused.stdout.match(/(?<=^LOSS )\S+(?=: Lies only in a partition)/gm)?.sort()).toEqual(
    swift.folders('moved').map(elsewhere).sort(),
  );
  expect((await swift.adopt('--dry-run', '--accept-losses')).code).toBe(0);
  expect(swift.snapshot()).toEqual(before);
  expect(fs.existsSync(swift.dir)).toBe(false);
  expect((await swift.adopt('--accept-losses')).code).toBe(0);
});

test('users of a tempauth filter that no pipeline names stay out', () => {
  const swift = cluster();
  const filter = (user: string) =>
    `[filter:tempauth]\nuse = egg:swift#tempauth\nuser_a_${user} = key .admin\n`;
  const pipeline = (auth: string) => `[pipeline:main]\npipeline = cache\n  ${auth} proxy-server\n`;
  for (const [name, text] of Object.entries({
    'proxy-server.conf': pipeline('keystoneauth') + filter('sample'),
    'used.conf': pipeline('tempauth') + filter('whole'),
    'on.conf.d/1.conf': pipeline('tempauth'),
    'on.conf.d/2.conf': filter('split'),
    'off.conf.d/1.conf': pipeline('keystoneauth'),
    'off.conf.d/2.conf': filter('idle'),
  }))
    swift.write(path.join(swift.etc, name), text);
  const lines: string[] = [];
  const users = readSwiftUsers(swift.etc, new Findings((line) => lines.push(line)));
  expect(users.all.map(({ user }) => user).sort()).toEqual(['split', 'whole']);
  expect(lines).toEqual(Array(2).fill(expect.stringMatching(/^NOTE .*In no pipeline/)));
});

test('a disk of Swift that was not adopted is down, and stays as it is', async () => {
  const swift = cluster();
  swift.put('o', BODY);
  const before = swift.snapshot();
  const { storeId, devices } = swift.topology;
  const disk = new RealDisk(swift.pathOf(devices[0]!));
  const log = await openLog('test', 'error');
  const localDevice = new LocalDevice(
    { log, clock: systemClock },
    { id: devices[0]!.id, disk, storeId, mountCheck: false },
  );
  await localDevice.probe();
  expect(localDevice.report()).toMatchObject({
    state: 'down',
    problem: expect.stringContaining('not adopted'),
  });
  expect(swift.snapshot()).toEqual(before);
});

test('every kind of write by Swift after adoption is noticed', async () => {
  const swift = cluster();
  swift.put('o', BODY);
  const spare = path.join(swift.nodes[0]!, 'ssd');
  fs.mkdirSync(spare);
  expect((await swift.adopt()).code).toBe(0);
  const roots = swift.topology.devices.map((device) => swift.pathOf(device));
  const partition = path.join(swift.folders('o')[0]!, '../..');
  const database = fs
    .readdirSync(roots[0]!, { recursive: true, encoding: 'utf8' })
    .find((name) => /^containers.*\.db$/.test(name))!;
  for (const [file, top] of [
    [path.join(partition, 'hashes.invalid'), 'objects'],
    [path.join(partition, 'hashes.pkl'), 'objects'],
    [path.join(roots[0]!, database), 'containers'],
    [path.join(roots[0]!, `${database}.pending`), 'containers'],
    [path.join(spare, database), 'containers'],
  ] as const) {
    expect(await changesSinceAdoption(roots)).toEqual([]);
    const before = fs.existsSync(file) && fs.readFileSync(file);
    swift.write(file, 'other');
    expect((await changesSinceAdoption(roots)).map((folder) => path.basename(folder))).toEqual([top]);
    if (before) swift.write(file, before);
    else fs.rmSync(file);
  }
});

test('a first start that fails leaves the guard, and a device without it is adopted again', async () => {
  const swift = cluster();
  expect((await swift.adopt()).code).toBe(0);
  const up = ['up', '--dir', swift.dir, '--port', String(await freePorts())];
  const failed = await runApus(up, { ...process.env, APUS_NATS_SERVER: path.join(swift.root, 'missing') });
  expect(failed.stderr).toContain('not a program');
  const guards = swift.topology.devices.map((device) => path.join(swift.pathOf(device), CUTOVER_FILE));
  expect(guards.filter((file) => !fs.existsSync(file))).toEqual([]);

  fs.rmSync(guards[0]!);
  expect((await swift.adopt()).stdout).toContain('Adopted.');
});

test('encrypted objects and an unknown ec_type cannot be accepted', async () => {
  const swift = cluster();
  swift.put('secret', BODY, { 'X-Object-Sysmeta-Crypto-Body-Meta': '{}' });
  const { code, stdout } = await swift.adopt('--accept-losses');
  expect([code, stdout.match(/STOP.*?:.*?,/g)]).toEqual([1, ['STOP AUTH_test/c/secret: Encrypted,']]);

  const conf = path.join(swift.etc, 'swift.conf');
  fs.writeFileSync(conf, fs.readFileSync(conf, 'utf8').replace('liberasurecode_rs_vand', 'shss'));
  expect(await swift.adopt('--dry-run')).toMatchObject({ code: 1, stderr: expect.stringContaining('shss') });
});

test('a node that is left out is named, and one host can be adopted by itself', async () => {
  const swift = cluster();
  const args = ['adopt', '--dir', swift.dir, '--swift-dir', swift.etc, swift.nodes[2]!];
  const { code, stdout } = await runApus(args);
  expect(code).toBe(1);
  expect(stdout.match(/^STOP \S+/gm)).toHaveLength(6);
  expect((await runApus([...args, '--partial'])).code).toBe(0);
  const { devices } = JSON.parse(fs.readFileSync(path.join(swift.dir, 'etc/apus.json'), 'utf8'));
  expect(devices).toMatchObject([{ id: '10.0.0.3:6200/sda' }, { id: '10.0.0.3:6200/sdb' }]);
});

test('hosts that were adopted one by one make one store', async () => {
  const swift = cluster();
  const containers = ['a', 'b', 'd', 'e'];
  for (const container of containers) {
    for (const name of ['x', 'y']) swift.put(name, BODY, {}, { container });
    swift.database(container, { replica: 1, rows: [row('x', BODY)] });
    swift.database(container, { replica: 4, rows: [row('y', BODY)] });
  }
  const dirs = [swift.dir, `${swift.dir}2`];
  const hosts = [swift.nodes.slice(0, 3), swift.nodes.slice(3)];
  const devices = [];
  for (const [at, dir] of dirs.entries()) {
    expect(
      (await runApus(['adopt', '--partial', '--dir', dir, '--swift-dir', swift.etc, ...hosts[at]!])).code,
    ).toBe(0);
    devices.push(...JSON.parse(fs.readFileSync(path.join(dir, 'etc/apus.json'), 'utf8')).devices);
  }
  const [ring, other] = dirs.map((dir) => fs.readFileSync(path.join(dir, 'etc/catalog.ring.gz')));
  expect(ring).toEqual(other);

  const together = devices.map((device) => ({ ...device, node: 1 }));
  fs.writeFileSync(path.join(swift.dir, 'etc/apus.json'), JSON.stringify({ version: 1, devices: together }));
  const store = new TestStore(swift.dir, await freePorts());
  onTestFinished(() => store.crash());
  await store.start();
  await store.run('repair');
  for (const container of containers) expect(await store.listing(container)).toEqual(['x', 'y']);
  await eventually(async () => (await store.request('HEAD', '')).headers['x-account-object-count'] === '8');
});
