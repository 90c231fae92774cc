// Packed objects in a whole store: when they are packed, and what becomes of them when a pack is lost or they expire.
import { expect, test } from 'vitest';
import { DELETE_AT } from '#protocol';
import { CONF_FILE } from '#ring';
import type { SimDevice } from '../../sim/index.js';
import { names, Rig } from './rig.js';

const SMALL = Buffer.from('a small object');
const pathsOn = (devices: SimDevice[], pattern: RegExp) =>
  devices.flatMap(({ medium }) => [...medium!.files().keys()]).filter((path) => pattern.test(path));
const stateOf = ({ node, id }: SimDevice) => node.parts.localDevices.find((one) => one.id === id)!.state;

test('below feature level 2, packing leaves no trace', async () => {
  const rig = await Rig.start();
  await rig.put('o', SMALL);
  expect(pathsOn(rig.world.devices, /packs/)).toEqual([]);
  expect(pathsOn(rig.world.devices, /#d\.data$/)).toHaveLength(6);
});

test('a policy that stops packing writes files from then on, and still serves what is packed', async () => {
  const rig = await Rig.start({ level: 2 });
  const { world } = rig;
  await rig.put(['kept', 'replaced'], SMALL);
  expect(pathsOn(world.devices, /^objects/)).toEqual([]);
  const { files } = world.configuration;
  await rig.publish(
    new Map(files).set(
      CONF_FILE,
      Buffer.concat([
        files.get(CONF_FILE)!,
        Buffer.from('[object-server:policy:0]\npack_small_objects = no\n'),
      ]),
    ),
  );
  await rig.put('replaced', Buffer.from('again'));
  expect(pathsOn(world.devices, /#d\.data$/)).toHaveLength(6);
  expect(rig.files('replaced')).toHaveLength(6);
  expect([await world.get('kept'), await world.get('replaced')].map(String)).toEqual([
    String(SMALL),
    'again',
  ]);
});

test('packs that go missing under a running store are noticed and refilled, without a command', async () => {
  const rig = await Rig.start({ level: 2 });
  const { world } = rig;
  await rig.put(names(12), SMALL);
  await rig.startRepair();
  await world.sleep(4000);
  const [device] = world.primaries('o0');
  for (const path of pathsOn([device!], /\.index$/)) device!.medium!.discard(path);
  expect(rig.archives('o0')).toHaveLength(5);
  await rig.until(() => device!.node.parts.localDevices[0]!.losses > 0, 40);
  await rig.until(() => stateOf(device!) === 'up');
  for (const name of names(12)) expect(rig.archives(name)).toHaveLength(6);
});

test('an object whose packs are lost on most devices is unavailable, and not missing', async () => {
  const rig = await Rig.start({ level: 2 });
  const { world } = rig;
  await rig.put('o', SMALL);
  await world.sleep(4000);
  const primaries = world.primaries('o');
  world.cutPower();
  for (const device of primaries)
    for (const path of pathsOn([device], /\.pack$/)) device.medium!.discard(path);
  await Promise.all([...world.nodes, ...world.proxies].map((process) => process.start()));
  await world.sleep(10);
  await expect(world.get('o')).rejects.toMatchObject({ code: 'unavailable' });
  expect(primaries.map(stateOf)).toEqual(primaries.map(() => 'filling'));
});

test('packed objects expire without a file for each, and their reminders go too', async () => {
  const rig = await Rig.start({ level: 2, repairers: 1 });
  const { world } = rig;
  const headers = { [DELETE_AT]: String(Math.ceil(world.now() / 1000) + 5) };
  for (const name of names(5)) await world.put(name, SMALL, { headers });
  expect(pathsOn(world.devices, /^(expiring|objects)/)).toEqual([]);
  await rig.until(() => names(5).every((name) => rig.archives(name).length === 0), 60);
  world.skip(8 * 86_400_000);
  await rig.repair();
  await rig.until(() => pathsOn(world.devices, /\.index$/).every((path) => /-0-\d+\.index$/.test(path)), 60);
});
