// Writes a host's configuration and the store's settings into a DIR that has none, from what its disks remember.
import path from 'node:path';
import { builtinTypes } from '#codec';
import { syncHostPath, withLock } from '#disk';
import type { FeatureLevel } from '#protocol';
import { CONF_FILE, type DeviceId, type Topology } from '#ring';
import { systemClock, systemRandom } from '#runtime';
import { type DeviceCopy, neededKeys, readSettings, recoveredBundle, type RootKeyRecord } from '#settings';
import { UsageError } from '../errors.js';
import { changeConfig, type DeviceConfig, HostNote, type StoreLayout } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { devicesOf } from '../up/store-layout.js';
import { examineDisks, type LabelledDisk, type SkippedDisk } from './disks.js';

export interface Recovery {
  topology: Topology;
  /** The version of the settings in the newest sound copy. */
  version: number;
  /** The disks that this host now serves, each with the version of its copy or the reason why it has none. */
  disks: { device: DeviceId; path: string; copy: number | 'missing' | 'damaged' | 'later-format' }[];
  skipped: SkippedDisk[];
  /** The devices of the rings that were not among the disks. With a `path`, this host will look for the disk there. */
  missing: { device: DeviceId; path?: string }[];
  /** Whether `apus up` ran these disks, and not `apus run`. */
  underUp: boolean;
  /** The erasure codes whose files must be put back. */
  plugIns: string[];
  /** The root keys that objects on the disks may need. The disks have only their names and fingerprints. */
  rootKeys: RootKeyRecord[];
}

/** The second is a save that was cut short, and the third becomes a store's first settings when it is next read. */
const SIGNS_OF_A_STORE = ['settings.bundle', 'settings.bundle.next', CONF_FILE];

function expectNoStore(dir: StoreDir): void {
  if (!SIGNS_OF_A_STORE.some((name) => dir.settings.has(name))) return;
  throw new UsageError(
    `${dir.root} holds a store already. If its settings are damaged or outdated, move ${dir.settings.folder} aside first. ` +
      'Otherwise choose another --dir.',
  );
}

const copyOn = ({ found }: LabelledDisk): DeviceCopy | undefined =>
  found.state === 'sound' ? found.copy : undefined;
const noteIn = (copy: DeviceCopy | undefined): HostNote | undefined => HostNote.safeParse(copy?.host).data;

function newestCopy(disks: readonly LabelledDisk[], skipped: readonly SkippedDisk[]): DeviceCopy {
  const copies = disks.flatMap((disk) => copyOn(disk) ?? []);
  const [newest] = copies.sort(
    (a, b) => b.version - a.version || b.recoveries - a.recoveries || b.bundleVersion - a.bundleVersion,
  );
  if (newest) return newest;
  const reasons = [
    ...disks.map((disk) => `${disk.path}: its copy is ${disk.found.state}`),
    ...skipped.map((disk) => `${disk.path}: ${disk.reason}`),
  ];
  throw new UsageError(
    `None of these disks has a sound copy of the settings:\n  ${reasons.join('\n  ')}\n` +
      "Name more of the store's disks, or restore DIR/etc from a backup or another host. Apus 0.1.0 wrote no copies.",
  );
}

/** A disk inside DIR gets a relative path, so that DIR can still be moved. */
function pathFrom(dir: StoreDir, folder: string): string {
  const relative = path.relative(dir.root, folder);
  return relative === '' || relative.split(path.sep)[0] === '..' ? folder : relative;
}

/** The storage process that a device had when `up` created the store, for a disk that does not say. */
function firstNodeOf(created: StoreLayout | undefined, id: DeviceId): number {
  return (created && devicesOf(created).find((device) => device.id === id)?.node) ?? 1;
}

/**
 * The devices of a store that `up` created stay configured while their disks are missing, so that putting the disk or an
 * empty one in its folder is all that is left to do. `up` gives its own devices loopback addresses.
 */
function awaitedDevices(
  topology: Topology,
  created: StoreLayout,
  present: readonly DeviceConfig[],
): DeviceConfig[] {
  return topology.devices
    .filter(({ id, ip }) => ip.startsWith('127.') && !present.some((device) => device.id === id))
    .map(({ id, name }) => {
      const usual = `devices/${name}`;
      const isTaken = present.some((device) => device.path === usual);
      return { id, path: isTaken ? `${usual}-missing` : usual, node: firstNodeOf(created, id) };
    });
}

/** It changes nothing on the disks. The settings are written last: until then there is no store, and it may be run again. */
export async function recoverStore(dir: StoreDir, folders: readonly string[]): Promise<Recovery> {
  expectNoStore(dir);
  const { disks, skipped } = await examineDisks(folders.map((folder) => path.resolve(folder)));
  const copy = newestCopy(disks, skipped);
  // A label may have been raised after the last copy was written, and the level never falls.
  const level = Math.max(copy.level, ...disks.map((disk) => disk.level)) as FeatureLevel;
  const { bundle, topology, rootKeys } = readSettings(
    recoveredBundle(copy, level, systemRandom, systemClock.now()),
  );

  const { underUp = false, created, mountCheck } = noteIn(copy) ?? {};
  const rankOf = ({ device }: LabelledDisk): number => topology.devices.findIndex(({ id }) => id === device);
  const serving = disks.filter((disk) => rankOf(disk) >= 0).sort((a, b) => rankOf(a) - rankOf(b));
  const present = serving.map((disk) => ({
    id: disk.device,
    path: pathFrom(dir, disk.path),
    node: noteIn(copyOn(disk))?.node ?? firstNodeOf(created, disk.device),
  }));
  const awaited = created ? awaitedDevices(topology, created, present) : [];
  await withLock(dir.lock('change'), async () => {
    expectNoStore(dir);
    await changeConfig(dir, (config) => ({
      ...config,
      devices: [...present, ...awaited],
      created,
      mountCheck: config.mountCheck ?? mountCheck,
    }));
    await Promise.all([dir.root, path.dirname(dir.root)].map(syncHostPath));
    await dir.settings.save(bundle);
  });

  const ecTypes = topology.policies.flatMap((policy) =>
    policy.kind === 'erasure_coding' ? policy.ecType : [],
  );
  return {
    topology,
    version: copy.version,
    disks: serving.map(({ device, path: folder, found }) => ({
      device,
      path: folder,
      copy: found.state === 'sound' ? found.copy.version : found.state,
    })),
    skipped: [
      ...skipped,
      ...disks
        .filter((disk) => !serving.includes(disk))
        .map((disk) => ({ path: disk.path, reason: `its device, ${disk.device}, is in none of the rings` })),
    ],
    missing: topology.devices
      .filter(({ id }) => !present.some((device) => device.id === id))
      .map(({ id }) => {
        const place = awaited.find((device) => device.id === id);
        return { device: id, path: place && dir.at(place.path) };
      }),
    underUp,
    rootKeys: neededKeys(rootKeys),
    plugIns: [...new Set(ecTypes)].filter((type) => !builtinTypes.some((builtin) => builtin === type)),
  };
}
