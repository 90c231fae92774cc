// What `apus recover` takes from disks whose copies differ.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { writeLabel } from '#archive';
import { RealDisk } from '#disk';
import { recoverStore } from '#host/recover';
import { StoreDir } from '#host/store';
import { systemRandom } from '#runtime';
import {
  type Bundle,
  DEVICE_COPY_FILE,
  deviceCopyOf,
  formatDeviceCopy,
  readSettings,
  recoveredBundle,
} from '#settings';
import { HostConfig, hostNoteOf, readConfig } from '../../packages/host/store/config.js';
import { tempFolder } from '../support/index.js';
import { firstBundle, plusPolicy, plusUser, summaryOf } from './settings.js';

/** Recovers a new DIR from one disk for each bundle. */
async function recoverFrom(bundles: Bundle[], host = {}) {
  const root = tempFolder();
  const folders = bundles.map((_, at) => path.join(root, `d${at}`));
  for (const [at, folder] of folders.entries()) {
    const settings = readSettings(bundles[at]!);
    const { storeId, devices } = settings.topology;
    fs.mkdirSync(folder);
    await writeLabel(new RealDisk(folder), { store: storeId, device: devices[at]!.id, filled: true });
    fs.writeFileSync(path.join(folder, DEVICE_COPY_FILE), formatDeviceCopy(deviceCopyOf(settings, host)));
  }
  const dir = new StoreDir(path.join(root, 'dir'));
  await recoverStore(dir, folders);
  return dir;
}

test('a disk that missed the first change after a recovery does not undo it at the next', async () => {
  const lost = plusUser(plusPolicy(firstBundle(), 'gold'), 'shop:ann:old');
  const recovered = recoveredBundle(deviceCopyOf(readSettings(lost), {}), 1, systemRandom, 0);
  const changed = plusPolicy(recovered, 'silver');
  for (const bundles of [
    [recovered, changed],
    [changed, recovered],
  ]) {
    const dir = await recoverFrom(bundles);
    expect(summaryOf((await dir.settings.load())!)[1]).toEqual(['gold', 'silver']);
  }
});

test.each([
  [true, true],
  [false, undefined],
])('a host whose mountCheck was %s is recovered with %s', async (mountCheck, expected) => {
  const note = hostNoteOf(HostConfig.parse({ version: 1, mountCheck }), true);
  const dir = await recoverFrom([firstBundle()], note);
  expect((await readConfig(dir)).mountCheck).toBe(expected);
});
