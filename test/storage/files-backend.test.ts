// What only the files backend has: the cursors in released bookmarks, and the companions of Swift's files.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { contentsOf } from '#archive';
import { BACKENDS, realDevice } from './rig.js';

const [V1, V2] = ['1900000001.00000', '1900000002.00000'];
const hashOf = (ending: string) => ending.padStart(32, '0');

async function deviceWith(files: string[]) {
  const device = realDevice(BACKENDS.files);
  const backend = await device.restart();
  for (const file of files) {
    fs.mkdirSync(path.dirname(path.join(device.root, file)), { recursive: true });
    fs.writeFileSync(path.join(device.root, file), '');
  }
  return { backend, root: device.root };
}

test('a scan resumes from the cursors that the first release saved, and gives cursors that it can read', async () => {
  const folders = ['objects-1/9/abc', 'objects/10/abc', 'objects/2/abc', 'objects/2/def'].map(
    (folder) => `${folder}/${hashOf(folder.slice(-3))}`,
  );
  const { backend } = await deviceWith(folders.map((folder) => `${folder}/${V1}#3#d.data`));
  const scanFrom = async (from: string) => {
    const found = [];
    for (const partition of await backend.partitions())
      for await (const object of backend.scan(partition, { from })) found.push(object);
    return found;
  };
  const within = `${folders[2]} ${V1}#3#d.data 17`;

  expect((await scanFrom('')).map(({ cursor }) => cursor)).toEqual(folders);
  expect((await scanFrom(folders[1]!)).map(({ cursor }) => cursor)).toEqual(folders.slice(1));
  const resumed = await scanFrom(within);
  expect(resumed.map(({ cursor }) => cursor)).toEqual(folders.slice(2));
  const { resumeAt } = await resumed[0]!.list();
  expect(resumeAt).toMatchObject({ entry: { version: V1, index: 3 }, segment: 17 });
  expect(resumed[0]!.cursorWithin(resumeAt.entry, 17)).toBe(within);
});

test("a sidecar goes with its file, and Swift's .durable file with the last archive that it commits", async () => {
  const key = { policy: 0, partition: 1, hash: hashOf('abc') };
  const folder = `objects/1/abc/${key.hash}`;
  const names = [`${V2}#0.data`, `${V2}#0#d.data.apus`, `${V2}#1.data`, `${V2}.durable`, `${V1}.ts.apus`];
  const { backend, root } = await deviceWith(names.map((name) => `${folder}/${name}`));

  const held = await backend.list(key);
  const { archives, obsolete } = contentsOf(held);
  expect(archives).toMatchObject([
    { index: 1, durable: true },
    { index: 0, durable: true },
  ]);
  expect(obsolete).toMatchObject([{ kind: 'debris', version: V1 }]);
  const left = await backend.remove(key, held, [archives[1]!]);
  expect(fs.readdirSync(path.join(root, folder)).sort()).toEqual([`${V2}#1.data`, `${V2}.durable`]);
  await backend.remove(key, left, left);
  expect(fs.readdirSync(path.join(root, 'objects'))).toEqual([]);
});
