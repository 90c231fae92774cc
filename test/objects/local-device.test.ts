import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { LABEL_FILE, LOCK_FILE, encodeRecord, TEMP_FOLDER, LocalDevice, writeLabel } from '#archive';
import { RealDisk } from '#disk';
import { systemClock } from '#runtime';
import { tempFolder } from '../support/index.js';
import { useRig } from './rig.js';

const rig = useRig();
const DEVICE = { id: '127.0.0.1:6200/d1', storeId: 'store', mountCheck: false, lock: true };

async function labelledFolder() {
  const root = tempFolder();
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  await writeLabel(new RealDisk(root), { store: DEVICE.storeId, device: DEVICE.id, filled: true });
  return root;
}

async function localDeviceAt(root: string) {
  const localDevice = new LocalDevice(
    { log: pino({ level: 'silent' }), clock: systemClock },
    { ...DEVICE, disk: new RealDisk(root) },
  );
  onTestFinished(() => localDevice.close());
  await localDevice.probe();
  return localDevice;
}

test('a label of a later format is refused, and stays as it is', async () => {
  const root = await labelledFolder();
  const label = JSON.stringify({ version: 2, owner: { store: 'store' } });
  fs.writeFileSync(path.join(root, LABEL_FILE), label);
  expect((await localDeviceAt(root)).report()).toMatchObject({
    state: 'down',
    problem: 'it was written by a newer Apus',
  });
  expect(fs.readFileSync(path.join(root, LABEL_FILE), 'utf8')).toBe(label);
});

test('a disk has one owner, and the next takes it once the first has let go', async () => {
  const root = await labelledFolder();
  const [first, second] = [await localDeviceAt(root), await localDeviceAt(root)];
  expect([first.state, second.report().problem]).toEqual(['up', 'another process has locked it']);
  await first.release();
  await second.probe();
  expect([first.state, second.state]).toEqual(['down', 'up']);
});

test('a failed assertion in work on a disk is not reported as a fault of the disk', async () => {
  const localDevice = await localDeviceAt(await labelledFolder());
  await expect(localDevice.use(async () => assert.fail('a bug'))).rejects.toMatchObject({
    code: 'ERR_ASSERTION',
  });
});

test('a lock file that cannot be opened keeps the device down, with the reason', async () => {
  const root = await labelledFolder();
  fs.mkdirSync(path.join(root, LOCK_FILE));
  expect((await localDeviceAt(root)).report()).toMatchObject({
    state: 'down',
    problem: expect.stringContaining('EISDIR'),
  });
});

test('writes go on when the temp folder has been removed from every disk', async () => {
  const removeAll = () => {
    for (const { name } of rig.topology.devices)
      fs.rmSync(path.join(rig.dir, name, TEMP_FOLDER), { recursive: true, force: true });
  };
  removeAll();
  await rig.store('no temp', 'body');
  expect(String(await rig.get('no temp'))).toBe('body');
  removeAll();
  await rig.objects.delete('tx', rig.named('no temp'));
  await expect(rig.get('no temp')).rejects.toMatchObject({ code: 'not-found' });
});

test('an intact trailer that this release cannot read is 503, and goes to no quarantine', async () => {
  await rig.store('later', 'body');
  const files = rig.homes('later').map((device) => rig.fileOn('later', device));
  for (const file of files) fs.writeFileSync(file, encodeRecord({ object: 'of a later release' }));
  await expect(rig.get('later')).rejects.toMatchObject({ code: 'unavailable' });
  expect(files.filter((file) => !fs.existsSync(file))).toEqual([]);
});
