// The devices' copies of the settings, and the meeting of recovered settings with a survivor's, in the simulator.
import { expect, test } from 'vitest';
import { makeRootKey, withCurrentKey } from '#host/keyring';
import { deferred, systemRandom, writeFile } from '#runtime';
import {
  type Bundle,
  DEVICE_COPY_FILE,
  deviceCopyOf,
  LiveSettings,
  makeBundle,
  NO_ROOT_KEYS,
  readDeviceCopy,
  readSettings,
  recoveredBundle,
  replicateSettings,
  withRootKeys,
} from '#settings';
import { SettingsCopies } from '../../services/storage/settings-copies.js';
import { TempFolder } from '../../services/storage/temp-folder.js';
import { World } from '../../sim/index.js';
import { firstBundle, plusPolicy, plusUser, summaryOf } from './settings.js';

const first = firstBundle();
const second = plusPolicy(first, 'gold');

async function startRig() {
  const log: string[] = [];
  const world = await World.start({ nodes: 1, onLog: (line) => log.push(line) });
  const node = world.nodes[0]!;
  const settings = new LiveSettings(readSettings(first));
  const holders = node.parts.localDevices.map((localDevice) => ({
    localDevice,
    tempFolder: new TempFolder('copies', localDevice),
  }));
  const copies = new SettingsCopies(node.parts.context, holders, { settings, host: {} });
  const diskOf = (at: number) => node.parts.localDevices[at]!.settings.disk;
  async function pass(seconds: number) {
    for (let second = 0; second < seconds; second++) {
      void copies.update();
      await world.sleep(1000);
    }
  }
  async function versions(from = 0) {
    const found = await world.run(
      Promise.all([0, 1, 2, 3, 4].slice(from).map((at) => readDeviceCopy(diskOf(at)))),
    );
    return found.map((one) => (one.state === 'sound' ? one.copy.version : one.state));
  }
  await pass(1);
  const set = (bundle: Bundle) => settings.set(readSettings(bundle));
  return { world, log, copies, diskOf, pass, versions, set };
}

test('a hung, a read-only and a full disk hold up no other, and catch up when they are mended', async () => {
  const { world, pass, versions, set } = await startRig();
  const thaw = deferred();
  const mend = world.onDisk(({ device, writes }) => {
    if (device === 'd1') return { until: thaw.promise };
    return device === 'd2' && writes ? { fail: 'EROFS' } : undefined;
  });
  const full = world.device('d3').medium!;
  full.freeBytes = 0;
  set(second);
  await pass(1);
  expect(await versions(1)).toEqual([1, 1, 2, 2]);
  await pass(20);
  expect(full.files('apus-reserve').size).toBe(12);
  mend();
  thaw.resolve();
  full.freeBytes = 2 ** 29;
  await pass(45);
  expect(await versions()).toEqual([2, 2, 2, 2, 2]);
});

test('a disk that returns and one that is replaced get the copy, and a current copy is not written again', async () => {
  const { world, pass, versions, set } = await startRig();
  const { medium } = world.device('d1');
  world.device('d1').medium = undefined;
  set(second);
  await pass(2);
  world.device('d1').medium = medium;
  world.device('d2').medium = world.newMedium();
  await pass(3);
  expect(await versions()).toEqual([2, 2, 2, 2, 2]);
  let writes = 0;
  world.onDisk(({ to }) => void (to === DEVICE_COPY_FILE && writes++));
  set(second);
  await pass(2);
  expect(writes).toBe(0);
});

test.each(['write', 'sync', 'rename', 'syncFolder', 'nothing'])(
  'a power cut at %s leaves a whole copy',
  async (step) => {
    const { world, pass, versions, set } = await startRig();
    const resume = world.onDisk(({ op }) => (op === step ? { delayMs: 5000 } : undefined));
    set(second);
    await pass(1);
    world.cutPower();
    resume();
    await world.startAll();
    expect(await versions()).toEqual(Array(5).fill(step === 'nothing' ? 2 : 1));
  },
);

test('a damaged copy is replaced within the hour', async () => {
  const { world, diskOf, pass, versions } = await startRig();
  await world.run(diskOf(0).remove(DEVICE_COPY_FILE));
  await world.run(writeFile(diskOf(0), DEVICE_COPY_FILE, [Buffer.from('rot')]));
  expect((await versions())[0]).toBe('damaged');
  await world.suspend(3_600_000);
  await pass(3);
  expect((await versions())[0]).toBe(1);
});

test('settings from an old backup do not replace a copy with newer policies', async () => {
  const { log, pass, versions, set } = await startRig();
  set(second);
  await pass(1);
  set(first);
  await pass(1);
  expect(await versions()).toEqual([2, 2, 2, 2, 2]);
  expect(log.join()).toContain('newer rings or policies');
});

test('new users do not let an old backup replace the only record of a policy, but a removal does', async () => {
  const { pass, versions, set } = await startRig();
  set(second);
  await pass(1);
  set(plusUser(plusUser(first, 'shop:x:x'), 'shop:y:y'));
  await pass(1);
  expect(await versions()).toEqual([2, 2, 2, 2, 2]);
  set(makeBundle(first.files, second));
  await pass(1);
  expect(await versions()).toEqual([3, 3, 3, 3, 3]);
});

test('an old backup does not replace the only record of a root key', async () => {
  const { log, pass, versions, set } = await startRig();
  set(makeBundle(withRootKeys(first.files, withCurrentKey(NO_ROOT_KEYS, makeRootKey())), first, 2));
  await pass(1);
  set(plusUser(plusUser(first, 'shop:x:x'), 'shop:y:y'));
  await pass(1);
  expect(await versions()).toEqual([2, 2, 2, 2, 2]);
  expect(log.join()).toContain('names root keys that these settings lack');
});

test('running processes merge recovered settings with those of a survivor', async () => {
  const world = await World.start({ nodes: 1 });
  const survivor = plusUser(second, 'shop:ann:old');
  const recovered = recoveredBundle(deviceCopyOf(readSettings(survivor), {}), 1, systemRandom, 0);
  const overtaking = plusUser(plusUser(recovered, 'new:x:x'), 'new:y:y');
  const store = { save: async () => {}, loadIfChanged: async () => undefined };
  const lives = [survivor, overtaking].map((bundle, at) => {
    const live = new LiveSettings(readSettings(bundle));
    replicateSettings(world.proxies[at]!.parts.context, live, store);
    return live;
  });
  await world.sleep(25_000);
  for (const live of lives) expect(summaryOf(live.current.bundle)).toEqual([['old', 'x', 'y'], ['gold']]);
});
