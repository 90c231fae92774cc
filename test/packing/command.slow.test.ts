// The real `apus pack` and `apus policy add --no-packing`, on a store that was adopted from Swift.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { row, stamp, SwiftCluster } from '../adopt/swift-cluster.js';
import { freePorts, md5, seededBytes, TestStore } from '../support/index.js';

const SMALL = Buffer.from('a small object from Swift');
const LARGE = Buffer.from(seededBytes(200_000));

test("the command packs Swift's small files, leaves a policy that says no, and purges", async () => {
  const swift = new SwiftCluster();
  const small = [
    ...swift.put('small', SMALL, { 'X-Object-Meta-Colour': 'red' }),
    ...swift.put('old', SMALL, {}, { python: 2, old: true }),
    ...swift.put('posted', SMALL),
    ...swift.put('empty', Buffer.of()),
  ];
  const large = swift.put('large', LARGE);
  swift.mark('posted', `${stamp(3)}.meta`, { 'X-Object-Meta-Shape': 'round' });
  swift.mark('gone', `${stamp(5)}.ts`, {});
  const rows = ['small', 'old', 'posted'].map((name) => row(name, SMALL));
  swift.database('c', { rows: [...rows, row('empty', Buffer.of()), row('large', LARGE)] });
  expect((await swift.adopt()).code).toBe(0);
  const store = new TestStore(swift.dir, await freePorts());
  onTestFinished(async () => {
    if (store.process) await store.crash();
    swift.remove();
  });
  expect(await store.tryRun('pack')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not running'),
  });
  await store.start();

  await store.run('policy', 'add', 'loose', '--replicas', '3', '--no-packing');
  await store.request('PUT', 'files', { headers: { 'x-storage-policy': 'loose' } });
  expect((await store.request('PUT', 'files/o', { body: 'stays a file' })).status).toBe(201);

  const packedIn = async (name: string) =>
    (await store.run('locate', `AUTH_test/c/${name}`)).match(/ archive \d \(packed\)$/gm)?.length ?? 0;
  expect(await packedIn('small')).toBe(0);

  const result = JSON.parse(await store.run('pack', '--json'));
  expect(result).toMatchObject({
    version: 1,
    totals: { large: 6, busy: 0, unreadable: 0 },
    unfinished: [],
    skippedPolicies: ['loose'],
  });
  expect(result.totals.packed).toBeGreaterThanOrEqual(24);
  expect(small.filter((file) => fs.existsSync(path.dirname(file)))).toEqual([]);
  expect(large.filter((file) => fs.existsSync(file))).toHaveLength(6);
  expect([await packedIn('small'), await packedIn('large')]).toEqual([6, 0]);
  const { locations } = JSON.parse(await store.run('locate', 'AUTH_test/c/small', '--json'));
  for (const { holding, packed } of locations[0].devices) expect(packed).toEqual(holding.archives);
  expect(await store.run('pack')).toMatch(/^Packed 0 object folders.*\n.*\nPacking is turned off for: loose/);

  const roots = [...new Set(small.map((file) => path.join(file, '../../../../..')))];
  const filesWith = (text: string) =>
    roots
      .flatMap((root) =>
        fs.readdirSync(root, { recursive: true }).map((name) => path.join(root, String(name))),
      )
      .filter((file) => /\.(pack|data)$|journal$/.test(file) && fs.readFileSync(file).includes(text));
  await store.crash();
  expect(new Set(filesWith('stays a file').map((file) => path.extname(file)))).toEqual(new Set(['.data']));
  await store.start();
  for (const name of ['small', 'old', 'posted']) expect(await store.get(name)).toEqual(SMALL);
  expect([(await store.get('empty')).length, md5(await store.get('large'))]).toEqual([0, md5(LARGE)]);
  expect((await store.request('HEAD', 'c/small')).headers['x-object-meta-colour']).toBe('red');
  expect((await store.request('HEAD', 'c/posted')).headers['x-object-meta-shape']).toBe('round');
  expect((await store.request('GET', 'c/gone')).status).toBe(404);
  expect(JSON.parse(await store.run('audit', '--json'))).toMatchObject({
    quarantined: 0,
    unreadable: 0,
    ghosts: 0,
  });

  await store.put('secret', 'S3CR3T'.repeat(100));
  expect((await store.request('DELETE', 'c/secret')).status).toBe(204);
  expect(await store.run('pack', '--purge')).toContain('The packs hold nothing that was deleted');
  await store.stop();
  expect(filesWith('S3CR3T')).toEqual([]);
});
