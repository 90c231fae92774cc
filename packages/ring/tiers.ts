import type { DeviceList, RingDevice } from './ring-data.js';

/** Failure domains, widest first. */
export const LEVELS = ['region', 'zone', 'host', 'device'] as const;
export type Level = (typeof LEVELS)[number];

/** A device's region, zone, host and itself, named as Swift's reports name them. */
function tierNames({ region, zone, ip, device }: RingDevice): [string, string, string, string] {
  return [
    `r${region}`,
    `r${region}z${zone}`,
    `r${region}z${zone}-${ip}`,
    `r${region}z${zone}-${ip}/${device}`,
  ];
}

export interface Tier {
  /** Its place in `Tiers.all`. */
  index: number;
  name: string;
  /** Its place in LEVELS; the whole ring has -1. */
  depth: number;
  children: Tier[];
  /** Set at the lowest level. */
  device?: RingDevice;
  weight: number;
  /** How many of its devices have weight. */
  capacity: number;
}

/** The tree of failure domains, numbered so that loops over millions of slots need only typed arrays. */
export class Tiers {
  readonly root: Tier = { index: 0, name: '', depth: -1, children: [], weight: 0, capacity: 0 };
  /** Parents come before their children. */
  readonly all: Tier[] = [this.root];
  /** `paths[number * LEVELS.length + depth]` is the index of that device's tier at that depth. */
  readonly paths: Int32Array;

  constructor(devices: DeviceList) {
    this.paths = new Int32Array(devices.length * LEVELS.length);
    const shared = new Map<string, Tier>();
    for (const device of devices) {
      if (!device) continue;
      const path = [this.root];
      for (const [depth, name] of tierNames(device).entries()) {
        const tier = shared.get(name) ?? this.branch(path[depth]!, name);
        if (LEVELS[depth] === 'device') tier.device = device;
        else shared.set(name, tier);
        this.paths[device.id * LEVELS.length + depth] = tier.index;
        path.push(tier);
      }
      for (const tier of path) {
        tier.weight += device.weight;
        if (device.weight > 0) tier.capacity++;
      }
    }
  }

  indexOf(deviceNumber: number, depth: number): number {
    return this.paths[deviceNumber * LEVELS.length + depth]!;
  }

  /** A figure of each device, summed for every tier. */
  totals(figureOf: (device: RingDevice) => number): Int32Array {
    const totals = new Int32Array(this.all.length);
    for (const { index, device, children } of this.all.toReversed()) {
      totals[index] = device
        ? figureOf(device)
        : children.reduce((sum, child) => sum + totals[child.index]!, 0);
    }
    return totals;
  }

  private branch(parent: Tier, name: string): Tier {
    const tier = {
      index: this.all.length,
      name,
      depth: parent.depth + 1,
      children: [],
      weight: 0,
      capacity: 0,
    };
    this.all.push(tier);
    parent.children.push(tier);
    return tier;
  }
}
