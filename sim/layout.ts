// The schemes, devices and rings of simulated stores.
import { CONF_FILE, DEFAULT_EC_TYPE, type Files, type NewDevice, planStore, Topology } from '#ring';

/** `triple` is policy 1 of a 4+2 store. The others are policy 0. */
export const SCHEMES = {
  '4+2': { k: 4, m: 2, regions: 1, devices: 8, policy: 0 },
  '10+4': { k: 10, m: 4, regions: 1, devices: 16, policy: 0 },
  '2+4': { k: 2, m: 4, regions: 1, devices: 8, policy: 0 },
  '4+2x2': { k: 4, m: 2, regions: 2, devices: 14, policy: 0 },
  triple: { k: 4, m: 2, regions: 1, devices: 6, policy: 1 },
} as const;

export type Scheme = keyof typeof SCHEMES;

export interface LayoutSettings {
  scheme: Scheme;
  /** Takes the place of the scheme's own code. */
  code?: { k: number; m: number };
  devices: number;
  /** Storage processes. Each has its own host. */
  nodes: number;
  segmentSize: number;
  partPower: number;
  /** False turns packing off for the scheme's policy, for a test that handles objects' files itself. */
  packs?: false;
}

export interface Configuration {
  key: string;
  files: Files;
  topology: Topology;
}

/** Device number `at`, from 0. Each node lies in one region. */
export function deviceAt({ scheme, nodes }: LayoutSettings, at: number): NewDevice {
  const node = at % nodes;
  const region = (node % SCHEMES[scheme].regions) + 1;
  return { name: `d${at + 1}`, region, zone: node + 1, ip: `10.0.0.${node + 1}`, port: 6200, weight: 100 };
}

const planned = new Map<string, Configuration>();

/** Building rings costs more than a seed, so each configuration is made once. `key` must say all about it. */
function configurationFor(key: string, version: number, make: () => Files): Configuration {
  let configuration = planned.get(key);
  if (!configuration) {
    const files = make();
    configuration = { key, files, topology: Topology.parse(files, version) };
    planned.set(key, configuration);
  }
  return configuration;
}

/** `change` names what `edit` does. */
export function configurationAfter(
  before: Configuration,
  change: string,
  edit: (files: Files) => Files,
): Configuration {
  return configurationFor(`${before.key}, ${change}`, before.topology.version + 1, () => edit(before.files));
}

export function firstConfiguration(settings: LayoutSettings): Configuration {
  const { k, m } = settings.code ?? SCHEMES[settings.scheme];
  const { segmentSize, partPower } = settings;
  const devices = Array.from({ length: settings.devices }, (_, at) => deviceAt(settings, at));
  const salt = { prefix: 'simulated', suffix: 'store' };
  return configurationFor(JSON.stringify(settings), 1, () => {
    const files = planStore({ devices, k, m, ecType: DEFAULT_EC_TYPE, salt, segmentSize, partPower });
    if (settings.packs !== false) return files;
    const section = `[object-server:policy:${SCHEMES[settings.scheme].policy}]\npack_small_objects = no\n`;
    return new Map(files).set(CONF_FILE, Buffer.concat([files.get(CONF_FILE)!, Buffer.from(section)]));
  });
}
