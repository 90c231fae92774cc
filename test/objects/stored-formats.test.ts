// What a later release may store, in the simulator: fields that this one does not know, and bytes that differ from
// the client's.
import { createHash } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { decodeRecord } from '#archive';
import { publishObjectEvents } from '#events';
import { userAttributesOf } from '#gateway';
import { compiled, ObjectRecord, successorOf, Tombstone } from '#protocol';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER } from '../../sim/index.js';
import { audit, flip, unlisted } from '../audit/rig.js';
import { BODY, Rig } from '../repair/rig.js';

const TRIPLE = 1;
const LATER = { keyName: 'root-2', wrapped: Buffer.from([1, 2, 3]), nested: { list: [1, null] } };
const CLIENT = { size: 2900, etag: 'c'.repeat(32) };
const STORED = { size: BODY.length, etag: createHash('md5').update(BODY).digest('hex') };

async function start(settings = {}) {
  const rig = await Rig.start(settings);
  onTestFinished(() => rig.world.close());
  return rig;
}

/** Runs writes through a proxy that adds the field `later` to every record, as a later release would. */
async function asLaterRelease({ world }: Rig, write: () => Promise<unknown>) {
  const { directory } = world.proxy.parts.context;
  const call = directory.call;
  directory.call = (device, name, request, options) => {
    const grown = { ...request };
    const { trailer, meta, tombstone } = request;
    if (trailer) grown.trailer = { ...trailer, object: { ...trailer.object, later: LATER } };
    if (meta) grown.meta = { ...meta, later: LATER };
    if (tombstone) grown.tombstone = { ...tombstone, later: LATER };
    return call.call(directory, device, name, grown, options);
  };
  await write();
  await world.sleep(20);
  directory.call = call;
}

/** The records in an object's files of one kind, on all devices, read from the disks without a schema. */
function recordsOf({ world }: Rig, object: string, extension: string, policy?: number) {
  return world.devices.flatMap((device) =>
    world
      .filesOf(device, object, policy)
      .filter((path) => path.endsWith(extension))
      .map((path) => decodeRecord(Buffer.from(device.medium!.files().get(path)!.bytes), z.any()))
      .map((record) => record.object ?? record),
  );
}

const laterFields = (...where: Parameters<typeof recordsOf>) => recordsOf(...where).map(({ later }) => later);

async function migrate({ world }: Rig) {
  await world.proxy.run(async ({ context, gateway }) => {
    await beginMigration(context, gateway, CONTAINER, TRIPLE);
    await finishMigration(context, gateway, CONTAINER);
  });
}

async function putAndPost(rig: Rig) {
  await rig.put('o');
  await rig.post('o', { 'x-object-meta-colour': 'red' });
}

const WRITES = [
  ['.data', (rig: Rig) => rig.put('o')],
  ['.meta', putAndPost],
  ['.ts', (rig: Rig) => rig.put('o').then(() => rig.world.delete('o'))],
] as const;
const KINDS = { '.data': 'archive', '.meta': 'meta', '.ts': 'ts' };

// With one storage process the rebuild is delegated to it, and with eight the reconstructor does it.
test.each(WRITES.flatMap(([extension, write]) => [1, 8].map((nodes) => [extension, nodes, write] as const)))(
  'unknown fields of a %s file reach a replaced disk (%i storage processes)',
  async (extension, nodes, write) => {
    const rig = await start({ nodes });
    await asLaterRelease(rig, () => write(rig));
    rig.replace(rig.world.primaries('o')[2]);
    expect(laterFields(rig, 'o', extension)).toHaveLength(5);
    await rig.repair();
    expect(laterFields(rig, 'o', extension)).toEqual(Array(6).fill(LATER));
  },
);

test.each(WRITES)('unknown fields of a %s file go home from a handoff', async (extension, write) => {
  const rig = await start();
  const putBack = rig.pull(rig.world.primaries('o')[0]);
  await asLaterRelease(rig, () => write(rig));
  putBack();
  expect(rig.holders('o', KINDS[extension])).not.toEqual(rig.homes('o'));
  await rig.repair();
  expect(rig.holders('o', KINDS[extension])).toEqual(rig.homes('o'));
  expect(laterFields(rig, 'o', extension)).toEqual(Array(6).fill(LATER));
});

test('a migration carries unknown fields of the object and its metadata over, and writes a tombstone of its own', async () => {
  const rig = await start();
  await asLaterRelease(rig, () => putAndPost(rig));
  const [before] = recordsOf(rig, 'o', '.data');
  await migrate(rig);
  const copy = { ...before, later: LATER, version: successorOf(before.version) };
  expect(recordsOf(rig, 'o', '.data', TRIPLE)).toEqual(Array(3).fill(copy));
  expect(laterFields(rig, 'o', '.meta', TRIPLE)).toEqual(Array(3).fill(LATER));
  expect(recordsOf(rig, 'o', '.ts')).toEqual(Array(6).fill({ name: before.name, version: before.version }));
});

test('a PUT stores only the fields of a record, whatever else its caller hands over', async () => {
  const rig = await start();
  await asLaterRelease(rig, () => rig.put('source'));
  const info = await rig.head('source');
  expect(info).not.toHaveProperty('later');
  const finish = () => ({ ...info, client: info, listed: { ...info, extra: {} } });
  await rig.world.put('o', BODY, { ...info, finish });
  const [record] = recordsOf(rig, 'o', '.data');
  // Only a PUT that sets a lock stores that field.
  expect(Object.keys(record).sort()).toEqual(Object.keys(ObjectRecord.omit({ lock: true }).shape).sort());
  expect([record.client, record.listed]).toEqual([STORED, { ...STORED, extra: {} }]);
});

test('a key `__proto__` is not among the unknown fields that a record keeps', () => {
  const text = '{"name": null, "version": "1700000000.00001", "later": 1, "__proto__": {"planted": true}}';
  for (const schema of [Tombstone, compiled(Tombstone)]) {
    const record = schema.parse(JSON.parse(text));
    expect(Object.keys(record)).toEqual(['name', 'version', 'later']);
    expect(Object.getPrototypeOf(record)).toBe(Object.prototype);
  }
});

async function listed({ world }: Rig) {
  const page = await world.proxy.run(({ catalog }) =>
    catalog.listObjects(world.txn(), CONTAINER, { limit: 9 }),
  );
  return page.entries;
}

async function expectBothSizes(rig: Rig) {
  expect(await rig.head('o')).toMatchObject({ ...CLIENT, stored: STORED });
  expect(await listed(rig)).toMatchObject([CLIENT]);
  expect(await rig.world.get('o')).toEqual(Buffer.from(BODY));
}

const putChanged = ({ world }: Rig) => world.put('o', BODY, { finish: () => ({ client: CLIENT }) });

test("an object is announced, listed and HEADed with the client's size and ETag, and read by the stored ones", async () => {
  const rig = await start();
  const events: unknown[] = [];
  publishObjectEvents(
    rig.world.proxy.parts.objects,
    { publish: (_, event) => events.push(event) },
    userAttributesOf,
  );
  await putChanged(rig);
  expect(events).toMatchObject([{ type: 'object.stored', ...CLIENT }]);
  await expectBothSizes(rig);
  await rig.post('o', {});
  await expectBothSizes(rig);
});

test('audit, repair and migration go by the stored size and ETag, and keep those of the client', async () => {
  const rig = await start();
  const { world } = rig;
  await unlisted(world, () => putChanged(rig));
  expect(await listed(rig)).toEqual([]);
  expect(await audit(world)).toMatchObject({ files: 6, quarantined: 0, undecided: 0 });
  await expectBothSizes(rig);

  const [rotten, replaced] = world.primaries('o');
  const archives = () => [rotten, replaced].map((device) => rig.bytesOn(device, 'o'));
  const before = archives();
  flip(rotten, world.filesOf(rotten, 'o')[0], 100);
  expect(await audit(world)).toMatchObject({ quarantined: 1, relisted: 0 });
  rig.replace(replaced);
  await rig.repair();
  expect(archives()).toEqual(before);

  await migrate(rig);
  expect(recordsOf(rig, 'o', '.data', TRIPLE)).toMatchObject(Array(3).fill({ ...STORED, client: CLIENT }));
  await expectBothSizes(rig);
});
