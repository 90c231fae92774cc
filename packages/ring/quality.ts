// Balance and dispersion, defined as swift-ring-builder defines them so that the figures compare.
import { weightedChildren } from './builder/shares.js';
import { deviceIdOf, NO_DEVICE, present, slotsByDevice, type RingData } from './ring-data.js';
import { LEVELS, Tiers, type Level } from './tiers.js';

/** Swift's figure for a device that has no weight and still holds partitions. */
const DRAINING_BALANCE = 999.99;

export interface Balance {
  /** The largest deviation of any device, in percent. */
  worst: number;
  /** By device number: its slots, and by how many percent they differ from what its weight asks. */
  devices: Map<number, { slots: number; balance: number }>;
}

export function balanceOf(ring: RingData, replicas: number): Balance {
  const held = slotsByDevice(ring.rows);
  const listed = present(ring.devices);
  const slotsPerWeight =
    (replicas * 2 ** ring.partPower) / listed.reduce((sum, { weight }) => sum + weight, 0);
  const result: Balance = { worst: 0, devices: new Map() };
  for (const { id, weight } of listed) {
    const slots = held[id]!;
    const balance = weight > 0 ? (100 * slots) / (weight * slotsPerWeight) - 100 : slots && DRAINING_BALANCE;
    result.devices.set(id, { slots, balance });
    result.worst = Math.max(result.worst, Math.abs(balance));
  }
  return result;
}

export interface TierDispersion {
  name: string;
  level: Level;
  /** The most archives of one partition that an even spread would put here. */
  allowed: number;
  /** `partitionsWith[n]` partitions have n archives here. The list ends at the highest n that occurs. */
  partitionsWith: number[];
}

export interface Dispersion {
  /** Of all archives, how many lie in a tier beyond what it is allowed. */
  percent: number;
  tiers: TierDispersion[];
}

export function dispersionOf(ring: RingData): Dispersion {
  const tiers = new Tiers(ring.devices);
  const { rows } = ring;
  const partitions = 2 ** ring.partPower;
  const allowed = new Int32Array(tiers.all.length);
  allowed[0] = rows.length;
  for (const tier of tiers.all) {
    const children = weightedChildren(tier);
    for (const { index, device } of children) {
      allowed[index] = device ? 1 : Math.ceil(allowed[tier.index]! / children.length);
    }
  }

  // atLeast[tier * width + n] partitions have n archives or more in that tier.
  const width = rows.length + 2;
  const atLeast = new Int32Array(tiers.all.length * width);
  const counts = new Int32Array(tiers.all.length);
  const countedFor = new Int32Array(tiers.all.length).fill(-1);
  const excess = new Int32Array(LEVELS.length);
  let [placed, misplaced] = [0, 0];
  for (let part = 0; part < partitions; part++) {
    let worst = 0;
    for (const row of rows) {
      const device = row[part] ?? NO_DEVICE;
      if (device === NO_DEVICE) continue;
      placed++;
      for (let depth = 0; depth < LEVELS.length; depth++) {
        const tier = tiers.indexOf(device, depth);
        const count = (counts[tier] = countedFor[tier] === part ? counts[tier]! + 1 : 1);
        countedFor[tier] = part;
        atLeast[tier * width + count]!++;
        if (count > allowed[tier]!) worst = Math.max(worst, ++excess[depth]!);
      }
    }
    if (worst > 0) excess.fill(0);
    misplaced += worst;
  }

  const report = tiers.all.slice(1).map(({ index, name, depth }) => {
    const steps = [partitions, ...atLeast.subarray(index * width + 1, (index + 1) * width)];
    const partitionsWith = steps.slice(0, steps.indexOf(0)).map((count, n) => count - steps[n + 1]!);
    return { name, level: LEVELS[depth]!, allowed: allowed[index]!, partitionsWith };
  });
  return { percent: placed && (100 * misplaced) / placed, tiers: report };
}

export interface Movement {
  /** Archives whose home is another device. */
  moved: number;
  mostInOnePartition: number;
}

/**
 * Counts the moves between two rings of one part power. Rows that only one of them has are not counted. Without
 * `positionsMatter`, as for whole copies, one that only changes its row has not moved.
 */
export function movementBetween(before: RingData, after: RingData, positionsMatter = true): Movement {
  const numbers = new Map(present(after.devices).map((device) => [deviceIdOf(device), device.id]));
  const renumbered = before.devices.map((device) => (device && numbers.get(deviceIdOf(device))) ?? NO_DEVICE);
  const movement = { moved: 0, mostInOnePartition: 0 };
  for (let part = 0; part < 2 ** before.partPower; part++) {
    let moved = 0;
    for (let replica = 0; replica < before.rows.length; replica++) {
      const former = before.rows[replica]![part];
      if (former === undefined) continue;
      const device = renumbered[former];
      const now = after.rows[replica]?.[part];
      if (now === undefined || now === device) continue;
      if (positionsMatter || !after.rows.some((row) => row[part] === device)) moved++;
    }
    movement.moved += moved;
    movement.mostInOnePartition = Math.max(movement.mostInOnePartition, moved);
  }
  return movement;
}
