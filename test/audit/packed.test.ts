// The audit takes packed objects, and the rows of any objects, many at a time.
import { expect, test } from 'vitest';
import { StoreError } from '#protocol';
import { auditStore } from '../../services/auditor/index.js';
import type { World } from '../../sim/index.js';
import { packedFilesOf } from '../../sim/parts/packed-entries.js';
import { seededBytes } from '../support/index.js';
import { addAuditor, audit, flip, listing, quarantined, startWorld, unlisted } from './rig.js';

const SMALL = seededBytes(100);
const OBJECTS = Array.from({ length: 40 }, (_, at) => `o${at}`);

async function filled() {
  const world = await startWorld({ level: 2, devices: 6, partPower: 1 });
  for (const object of OBJECTS) await world.put(object, SMALL);
  await world.sleep(4000);
  return world;
}

function placeOf(world: World, object: string) {
  const [device] = world.primaries(object);
  return { device: device!, ...packedFilesOf(device!.medium!, world.placement(object).key)[0]!.place! };
}

test('an audit makes a few calls for many packed objects, and reads each pack once', async () => {
  const world = await filled();
  const calls: string[] = [];
  world.onMessage(
    ({ from, entries }) => void (from === world.proxy.name && calls.push(...entries.map(({ name }) => name))),
  );
  let sightings = 0;
  world.onMessage(({ entries }) => {
    for (const { body } of entries)
      sightings += (body as { sightings?: unknown[] } | null)?.sightings?.length ?? 0;
    return undefined;
  });
  const reads: string[] = [];
  world.onDisk(
    ({ op, device, path }) =>
      void (op === 'read' && path.endsWith('.pack') && reads.push(`${device} ${path}`)),
  );
  expect(await audit(world)).toMatchObject({
    files: 240,
    rows: 160,
    quarantined: 0,
    relisted: 0,
    undecided: 0,
  });
  const count = (name: string) => calls.filter((call) => call === name).length;
  expect([count('audit.walk'), count('object.list')]).toEqual([6, 0]);
  expect(count('catalog.look') + count('audit.held')).toBeLessThan(20);
  // Only a read quorum of each object's devices report it.
  expect(sightings).toBe(120);
  expect(reads.length).toBeLessThan(240);
  expect(new Set(reads).size).toBe(reads.length);
});

test('among many packed objects, an audit finds the rotten one and the unlisted one', async () => {
  const world = await filled();
  await unlisted(world, () => world.put('unlisted', SMALL));
  await world.sleep(4000);
  const { device, path, offset } = placeOf(world, 'o7');
  flip(device, path, offset + 90);
  expect(await audit(world)).toMatchObject({ files: 246, quarantined: 1, unreadable: 0 });
  expect(quarantined(device)).toEqual([expect.stringContaining(world.placement('o7').key.hash)]);
  expect(await listing(world)).toContain('unlisted');
});

test('packed objects are scrubbed at the pace of their bytes, whatever the limit on files', async () => {
  const world = await filled();
  const last = OBJECTS.map((object) => world.placement(object).key)
    .map((key, at) => [`${key.partition}${key.hash.slice(-3)}`, OBJECTS[at]!] as const)
    .sort()
    .at(-1)![1];
  const { device, path, offset } = placeOf(world, last);
  flip(device, path, offset + 90);
  await addAuditor(world, { auditFilesPerSecond: 0.01, auditBytesPerSecond: 400 }, { firstPassAfterMs: 0 });
  await world.sleep(45_000);
  expect(quarantined(device)).toHaveLength(0);
  await world.sleep(60_000);
  expect(quarantined(device)).toHaveLength(1);
});

test('processes of the first release are asked row by row', async () => {
  const world = await startWorld();
  for (const object of ['a', 'b', 'c']) await world.put(object, SMALL);
  await unlisted(world, () => world.put('unlisted', SMALL));
  const asked: string[] = [];
  const report = await world.proxy.run(({ context, ...deps }) => {
    const callDevice: typeof context.callDevice = async (device, name, request, options) => {
      asked.push(name);
      if (name === 'audit.held') throw new StoreError('unreachable', 'the call audit.held');
      const known =
        name === 'catalog.look' ? { ...request, rows: undefined } : { ...request, maxPacked: undefined };
      return { ...(await context.callDevice(device, name, known, options)), spent: undefined };
    };
    return auditStore({ ...context, callDevice }, deps);
  });
  expect(report).toMatchObject({ files: 24, undecided: 0, ghosts: 0, skipped: [] });
  expect(await listing(world)).toEqual(['a', 'b', 'c', 'unlisted']);
  expect(asked.filter((name) => name === 'object.list')).toHaveLength(4);
});
