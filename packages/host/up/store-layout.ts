// The layout of a store that `apus up` creates: its scheme, and how its devices are spread over processes and regions.
import { DEFAULT_EC_TYPE, type NewDevice } from '#ring';
import { AUTO_SCHEME, DEFAULT_SCHEME } from '../defaults.js';
import { UsageError } from '../errors.js';
import type { DeviceConfig, StoreLayout } from '../store/config.js';
import { parseScheme } from '../store/schemes.js';

/** Devices beyond one for each archive, which serve as handoffs. */
const SPARE_DEVICES = 2;
const FIRST_RING_PORT = 6200;

const FLAGS: Record<keyof StoreLayout, string> = {
  scheme: '--scheme',
  devices: '--devices',
  ecType: '--ec-type',
  nodes: '--nodes',
  regions: '--regions',
};

/** A new store's layout: the flags, and defaults that fit them. */
export function storeLayoutOf(flags: Partial<StoreLayout>): StoreLayout {
  const { scheme = DEFAULT_SCHEME, ecType = DEFAULT_EC_TYPE, regions = 1, nodes = regions } = flags;
  // `auto` is resolved once the devices are known, and can do with as few as the smallest code.
  const { k, m } = parseScheme(scheme === AUTO_SCHEME ? '1+1' : scheme);
  const { devices = Math.max(nodes, regions * Math.max(8, k + m + SPARE_DEVICES)) } = flags;
  if (devices < regions * (k + m)) {
    const where = regions > 1 ? ` in ${regions} regions` : '';
    throw new UsageError(`${scheme}${where} needs at least ${regions * (k + m)} devices, not ${devices}.`);
  }
  if (nodes > devices) throw new UsageError(`${nodes} nodes need at least as many devices, not ${devices}.`);
  return { scheme, devices, ecType, nodes, regions };
}

/** Each node is a zone and a host of the ring, so that the ring spreads an object over the processes. */
export function devicesOf({ devices, nodes, regions }: StoreLayout): (NewDevice & DeviceConfig)[] {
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

/** The flags that created the store may be given again. Other values are refused, since they would have no effect. */
export function checkSameLayout(
  flags: Partial<StoreLayout>,
  created: StoreLayout | undefined,
  root: string,
): void {
  for (const key of Object.keys(FLAGS) as (keyof StoreLayout)[]) {
    if (flags[key] === undefined || flags[key] === created?.[key]) continue;
    if (key === 'scheme' && flags.scheme === AUTO_SCHEME) continue;
    const origin = created ? `was made with ${FLAGS[key]} ${created[key]}` : 'has a layout of its own';
    throw new UsageError(
      `The store in ${root} ${origin}, so it cannot start with ${FLAGS[key]} ${flags[key]}. ` +
        'Leave the flag out, use another --dir, or see `apus device` and `apus policy`.',
    );
  }
}
