import { expect, test } from 'vitest';
import { Crashed, SCHEMES, type Scheme, World } from '../../sim/index.js';
import { seededBytes } from '../support/index.js';

const body = seededBytes(3000);

test.each(Object.keys(SCHEMES) as Scheme[])(
  'a %s store keeps a write through a power cut',
  async (scheme) => {
    const world = await World.start({ scheme });
    await world.put('photo', body);
    world.cutPower();
    await world.startAll();
    expect(await world.get('photo', world.proxies[1])).toEqual(body);
  },
);

test('a power cut takes what a disk only pretended to sync', async () => {
  const world = await World.start();
  const [first] = world.primaries('photo');
  world.onDisk(({ device, op }) =>
    device === first!.name && op === 'syncFolder' ? { delayMs: 60_000 } : undefined,
  );
  await world.put('photo', body);
  expect(world.filesOf(first!, 'photo')).toHaveLength(1);
  world.cutPower([first!.node]);
  expect(world.filesOf(first!, 'photo')).toEqual([]);
});

test('a hook can fail a disk, and crash a process at a message', async () => {
  const world = await World.start();
  const heal = world.onDisk(({ op }) => (op === 'sync' ? { fail: 'EIO' } : undefined));
  await expect(world.put('photo', body)).rejects.toMatchObject({ code: 'unavailable' });
  heal();
  world.onMessage((message) => void (message.has('upload.commit') && world.proxy.crash()));
  await expect(world.put('photo', body)).rejects.toThrow(Crashed);
});
