import { DEFAULT_EC_TYPE, type NewDevice } from '#ring';
import { DEFAULT_SCHEME } from '../defaults.js';
import { UsageError } from '../errors.js';
import type { DeviceConfig, Shape } from '../store/config.js';

/** Beyond one for each archive, to stand in for those that are down. */
const SPARE_DEVICES = 2;
const FIRST_RING_PORT = 6200;

const FLAGS: Record<keyof Shape, string> = {
  scheme: '--scheme',
  devices: '--devices',
  ecType: '--ec-type',
  nodes: '--nodes',
  regions: '--regions',
};

export function parseScheme(scheme: string): { k: number; m: number } {
  const match = /^([1-9]\d?)\+([1-9]\d?)$/.exec(scheme);
  if (!match)
    throw new UsageError(`A scheme is data + parity fragments, such as 4+2, not ${JSON.stringify(scheme)}.`);
  return { k: Number(match[1]), m: Number(match[2]) };
}

/** A new store's shape: the flags, and defaults that fit them. */
export function shapeOf(flags: Partial<Shape>): Shape {
  const { scheme = DEFAULT_SCHEME, ecType = DEFAULT_EC_TYPE, regions = 1, nodes = regions } = flags;
  const { k, m } = parseScheme(scheme);
  const { devices = Math.max(nodes, regions * Math.max(8, k + m + SPARE_DEVICES)) } = flags;
  if (devices < regions * (k + m)) {
    const where = regions > 1 ? ` in ${regions} regions` : '';
    throw new UsageError(`${scheme}${where} needs at least ${regions * (k + m)} devices, not ${devices}.`);
  }
  if (nodes > devices) throw new UsageError(`${nodes} nodes need at least as many devices, not ${devices}.`);
  return { scheme, devices, ecType, nodes, regions };
}

/** Each node is a zone and a host of the ring, so that the ring spreads an object over the processes. */
export function devicesOf({ devices, nodes, regions }: Shape): (NewDevice & DeviceConfig)[] {
  return Array.from({ length: devices }, (_, index) => {
    const share = (parts: number): number => 1 + Math.floor((index * parts) / devices);
    const [name, node, region] = [`d${index + 1}`, share(nodes), share(regions)];
    const [ip, port] = [`127.0.${region - 1}.${node}`, FIRST_RING_PORT];
    return {
      id: `${ip}:${port}/${name}`,
      path: `devices/${name}`,
      name,
      node,
      region,
      zone: node,
      ip,
      port,
      weight: 100,
    };
  });
}

/** Flags that made the store may be given again; others would be a promise that it does not keep. */
export function checkSameShape(flags: Partial<Shape>, created: Shape | undefined, root: string): void {
  for (const key of Object.keys(FLAGS) as (keyof Shape)[]) {
    if (flags[key] === undefined || flags[key] === created?.[key]) continue;
    const origin = created ? `was made with ${FLAGS[key]} ${created[key]}` : 'has a layout of its own';
    throw new UsageError(
      `The store in ${root} ${origin}, so it cannot start with ${FLAGS[key]} ${flags[key]}. ` +
        'Leave the flag out, use another --dir, or see `apus device` and `apus policy`.',
    );
  }
}
