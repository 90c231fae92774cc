// Makes a new store, for `apus up` and `apus init`. It never writes over an existing store or a folder that holds data.
import fs from 'node:fs';
import path from 'node:path';
import { LABEL_FILE, TEMP_FOLDER, writeLabel } from '#archive';
import { RealDisk, syncHostPath, withLock } from '#disk';
import { type Files, type NewDevice, planStore, type Topology } from '#ring';
import { systemRandom } from '#runtime';
import type { Settings } from '#settings';
import { namesIn } from '../cutover/swift-folders.js';
import { UsageError } from '../errors.js';
import { shellWord } from '../terminal/shell-word.js';
import { devicesOf } from '../up/store-layout.js';
import { changeConfig, readConfig, type StoreLayout } from './config.js';
import type { StoreDir } from './dir.js';
import { firstSettings, loadSettings } from './local-settings.js';
import { loadPlugIns } from './plug-ins.js';
import { parseScheme, resolveScheme } from './schemes.js';

/** About this many partitions on each device keep a ring in balance, with room to grow tenfold. */
const PARTITIONS_PER_DEVICE = 100;

/** A new store's swift.conf and rings, with a salt of its own. */
export function planFiles(
  devices: readonly NewDevice[],
  scheme: string,
  ecType: string,
  partPower?: number,
): Files {
  const salt = { prefix: systemRandom.hex(16), suffix: systemRandom.hex(16) };
  return planStore({ devices, ...parseScheme(scheme), ecType, salt, partPower });
}

/** A new store keeps a whole set of archives in each region. */
function schemeFor(devices: readonly NewDevice[], scheme: string, ecType: string): Promise<string> {
  const duplication = new Set(devices.map(({ region }) => region)).size;
  return resolveScheme(scheme, devices, { ecType, duplication });
}

/** Whether a device's folder holds more than what labelling it leaves. */
export function holdsFiles(folder: string): boolean {
  const harmless = [LABEL_FILE, TEMP_FOLDER, 'lost+found'];
  return fs.existsSync(folder) && fs.readdirSync(folder).some((name) => !harmless.includes(name));
}

/**
 * Refuses a DIR that has lost its settings but still has disks. A disk that has only a label is from a creation that was
 * interrupted, and has never served.
 */
async function expectNoOldDisks(dir: StoreDir): Promise<void> {
  const inside = namesIn(dir.at('devices')).map((name) => dir.at('devices', name));
  const listed = (await readConfig(dir)).devices.map((device) => dir.at(device.path));
  const used = [...inside, ...listed].find(
    (folder) => fs.existsSync(path.join(folder, LABEL_FILE)) && holdsFiles(folder),
  );
  if (!used) return;
  throw new UsageError(
    `${used} is a disk of a store, but ${dir.at('etc')} has no settings. Restore that folder from a backup, or ` +
      `get the settings back from the disks: apus recover --dir ${shellWord(dir.root)} ${shellWord(path.dirname(used))}/*`,
  );
}

/**
 * Makes the store of a first `apus up`. The settings are written last: until then there is no store, and this may be
 * run again.
 */
export async function createStore(dir: StoreDir, layout: StoreLayout): Promise<Settings> {
  await expectNoOldDisks(dir);
  const planned = devicesOf(layout);
  const ringDevices = planned.map(({ name, region, zone, ip, port, weight }) => ({
    name,
    region,
    zone,
    ip,
    port,
    weight,
  }));
  const scheme = await schemeFor(ringDevices, layout.scheme, layout.ecType);
  const settings = firstSettings(planFiles(ringDevices, scheme, layout.ecType));
  await loadPlugIns(dir, settings.topology);
  const devices = planned.map(({ id, path, node }) => ({ id, path, node }));
  const used = devices.find((device) => holdsFiles(dir.at(device.path)));
  if (used) {
    throw new UsageError(
      `${dir.at(used.path)} holds files, but ${dir.at('etc')} has no settings. ` +
        'Restore that folder, since nothing can be found without its swift.conf, or use another --dir.',
    );
  }
  const label = async ({ id, path: folder }: (typeof devices)[number]): Promise<void> => {
    fs.mkdirSync(dir.at(folder), { recursive: true });
    await writeLabel(new RealDisk(dir.at(folder)), {
      store: settings.topology.storeId,
      device: id,
      filled: true,
      level: settings.level,
    });
  };
  await Promise.all(devices.map(label));
  await changeConfig(dir, (config) => ({ ...config, devices, created: { ...layout, scheme } }));
  await Promise.all([dir.at('devices'), dir.root, path.dirname(dir.root)].map(syncHostPath));
  await dir.settings.save(settings.bundle);
  return settings;
}

/** Makes the settings of a store whose devices are on several hosts. It touches no device. */
export async function initStore(
  dir: StoreDir,
  devices: readonly NewDevice[],
  { scheme, ecType, partPower }: { scheme: string; ecType: string; partPower?: number },
): Promise<Topology> {
  const power = partPower ?? Math.max(10, Math.ceil(Math.log2(devices.length * PARTITIONS_PER_DEVICE)));
  const files = planFiles(devices, await schemeFor(devices, scheme, ecType), ecType, power);
  const { topology, bundle } = firstSettings(files);
  await loadPlugIns(dir, topology);
  await withLock(dir.lock('change'), async () => {
    if (await loadSettings(dir)) throw new UsageError(`${dir.root} holds a store already.`);
    await expectNoOldDisks(dir);
    await dir.settings.save(bundle);
  });
  return topology;
}
