// Turns what an operator types into devices for the rings, and into folders for this host's `apus up`. It changes
// nothing itself.
import fs from 'node:fs';
import path from 'node:path';
import { type DeviceId, deviceIdOf, type NewDevice, parseRingDevice, quote, type Topology } from '#ring';
import { MAX_PROCESSES } from '../defaults.js';
import { UsageError } from '../errors.js';
import type { DeviceConfig, HostConfig } from '../store/config.js';
import { holdsFiles } from '../store/create.js';
import type { StoreDir } from '../store/dir.js';

/** A device that is to join the rings. With `local`, this host's `apus up` is to serve it. */
export interface JoiningDevice {
  id: DeviceId;
  device: NewDevice;
  local?: DeviceConfig;
}

export interface JoinPlace {
  weight?: number;
  region?: number;
  zone?: number;
  node?: number;
}

export interface JoinRequest extends JoinPlace {
  /** The policies that the devices join, by name. The default is those on the default policy's devices. */
  policy?: string[];
}

export interface HostState {
  dir: StoreDir;
  config: HostConfig;
  topology: Topology;
}

/** The ways to name a new device, for help texts and refusals. */
export const NEW_DEVICE =
  'r1z2-10.0.0.2:6200/sdb[=WEIGHT]; under `apus up` also the path of a disk, or a name';

const DEFAULT_WEIGHT = 100;
const RING_PORT = 6200;
const IN_RING_NOTATION = /^[^/]*:\d+[^/]*\//;
const PLAIN_NAME = /^[A-Za-z\d][\w.-]{0,63}$/;

const idOf = (device: NewDevice): DeviceId => deviceIdOf({ ...device, device: device.name });

/** The next names of the form d1, d2, … that neither the store nor a folder has had. */
export function freeNames({ dir, topology }: HostState, count: number): string[] {
  const folders = fs.existsSync(dir.at('devices')) ? fs.readdirSync(dir.at('devices')) : [];
  const numbers = [...topology.devices.map(({ name }) => name), ...folders].map((name) =>
    Number(/^d(\d{1,6})$/.exec(name)?.[1] ?? 0),
  );
  return Array.from({ length: count }, (_, at) => `d${Math.max(0, ...numbers) + at + 1}`);
}

/**
 * Chooses the region, zone and address of a new folder on this host. Of the ring hosts that its process (or else this
 * host) serves, it joins the one with the least weight. If none fits, it gets a new address.
 */
function placeOf(
  { config, topology }: HostState,
  { region, zone, node }: JoinPlace,
): Omit<NewDevice, 'name' | 'weight'> {
  const devicesOn = (on?: number): NewDevice[] =>
    config.devices.flatMap((one) => ((on ?? one.node) === one.node && topology.device(one.id)) || []);
  const peers = devicesOn(node).length > 0 ? devicesOn(node) : devicesOn();
  const fitting = peers.filter(
    (peer) => (region ?? peer.region) === peer.region && (zone ?? peer.zone) === peer.zone,
  );
  const load = ({ ip }: NewDevice): number =>
    fitting.reduce((sum, peer) => sum + (peer.ip === ip ? peer.weight : 0), 0);
  const [lightest] = fitting.filter((peer) => load(peer) > 0).sort((a, b) => load(a) - load(b));
  if (lightest) return { region: lightest.region, zone: lightest.zone, ip: lightest.ip, port: lightest.port };
  const place = {
    region: region ?? peers[0]?.region ?? 1,
    zone: zone ?? Math.max(0, ...topology.devices.map((one) => one.zone)) + 1,
  };
  return { ...place, ip: `127.0.${(place.region + 255) % 256}.${place.zone % 256}`, port: RING_PORT };
}

function joiningFolder(host: HostState, text: string, where: JoinPlace): JoiningDevice {
  const { dir, config, topology } = host;
  if (!config.created) {
    throw new UsageError(
      `This store was not made by \`apus up\`, so say where ${quote(text)} is, as in r1z2-10.0.0.2:6200/sdb.`,
    );
  }
  const isPath = text.includes('/');
  const name = path.basename(text);
  if (!PLAIN_NAME.test(name))
    throw new UsageError(`A device's name is up to 64 letters, digits, ., _ and -, not ${quote(name)}.`);
  if (topology.devices.some((device) => device.name === name))
    throw new UsageError(`The store has a device ${name} already.`);
  const folder = isPath ? path.resolve(text) : `devices/${name}`;
  const stats = fs.statSync(dir.at(folder), { throwIfNoEntry: false });
  if (stats ? !stats.isDirectory() : isPath)
    throw new UsageError(`${dir.at(folder)} is not a folder. Is the disk mounted?`);

  const weight = where.weight ?? DEFAULT_WEIGHT;
  // An earlier attempt may have got as far as this host's configuration.
  const known = config.devices.find((one) => dir.at(one.path) === dir.at(folder));
  if (!known && holdsFiles(dir.at(folder)))
    throw new UsageError(`${dir.at(folder)} is not empty. A new device must be.`);
  const device = { ...placeOf(host, where), name, weight };
  // By default the device gets a storage process of its own, since a process that gains a device has to restart.
  const node = where.node ?? known?.node ?? Math.max(0, ...config.devices.map((one) => one.node)) + 1;
  if (node > MAX_PROCESSES)
    throw new UsageError(
      `\`apus up\` runs at most ${MAX_PROCESSES} storage processes. Choose one with --node.`,
    );
  return { id: idOf(device), device, local: { id: idOf(device), path: folder, node } };
}

/** Each text is a device in the rings' notation, the path of a mounted disk, or a name for a folder in DIR/devices. */
export function joiningDevicesOf(
  host: HostState,
  texts: readonly string[],
  where: JoinPlace,
  defaultRegion?: number,
): JoiningDevice[] {
  const joining = texts.map((text): JoiningDevice => {
    if (!IN_RING_NOTATION.test(text))
      return joiningFolder(host, text, { ...where, region: where.region ?? defaultRegion });
    if ((where.region ?? where.zone ?? where.node) !== undefined)
      throw new UsageError(
        `${quote(text)} says where it is. --region, --zone and --node are for this host's folders.`,
      );
    const written = parseRingDevice(text);
    const device = text.includes('=') ? written : { ...written, weight: where.weight ?? written.weight };
    return { id: idOf(device), device };
  });
  const twice = joining.find(({ id }, at) => joining.findIndex((other) => other.id === id) < at);
  if (twice) throw new UsageError(`Device ${twice.id} is named twice.`);
  return joining;
}
