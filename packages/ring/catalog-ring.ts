// The catalog's ring has a component for each region, whose replica count follows its devices.
import { weightedDeviceCount, type Builder } from './builder/builder.js';
import { RingError } from './errors.js';
import type { Policy } from './policy.js';
import { NO_DEVICE } from './ring-data.js';
import { DEFAULT_PART_POWER, filledBuilder, groupByRegion, saveRingSet, type NewDevice } from './ring-set.js';

/** The catalog's replica count in each region, which is enough to survive as many losses as the objects do. */
export function catalogReplicas(policies: readonly Policy[]): number {
  return Math.max(5, ...policies.map((policy) => (policy.kind === 'erasure_coding' ? policy.m + 1 : 0)));
}

/** catalog.ring.gz and its builders, for any devices. Those without weight are left out. */
export function planCatalog(
  devices: readonly NewDevice[],
  policies: readonly Policy[],
  partPower = DEFAULT_PART_POWER,
): Map<string, Uint8Array> {
  const builders = groupByRegion(devices.filter(({ weight }) => weight > 0)).map((group) =>
    filledBuilder(partPower, Math.min(catalogReplicas(policies), group.length), group),
  );
  if (builders.length === 0) throw new RingError('the catalog needs a device with weight');
  const files = new Map<string, Uint8Array>();
  saveRingSet(files, { key: 'catalog', builders, byRegion: true, version: 1 });
  return files;
}

/** How many replicas a component lacks; negative if it has more than devices. */
export function missingReplicas(builder: Builder, wanted: number): number {
  const rows = builder.rows.length;
  return Math.min(weightedDeviceCount(builder), Math.max(wanted, rows)) - rows;
}

/**
 * Gives at most one component one replica more or less, so that majorities before and after overlap.
 * Unless `mayMove`, it does so only where a removed device leaves no choice.
 */
export function resizedCatalog(
  builders: readonly Builder[],
  wanted: number,
  mayMove: boolean,
): Builder[] | undefined {
  const withEmptySlots = builders.find(({ rows }) => rows.some((row) => row.includes(NO_DEVICE)));
  const missing = (builder: Builder): number => missingReplicas(builder, wanted);
  const chosen =
    withEmptySlots ??
    (mayMove ? (builders.find((b) => missing(b) > 0) ?? builders.find(missing)) : undefined);
  if (!chosen || (withEmptySlots && missing(withEmptySlots) >= 0)) return undefined;
  const resized = missing(chosen) > 0 ? { ...chosen, replicas: chosen.rows.length + 1 } : shrunk(chosen);
  return builders.map((builder) => (builder === chosen ? resized : builder));
}

/** Drops from each partition its empty slot, or else one on a device without weight. No other copy moves. */
function shrunk(builder: Builder): Builder {
  const rows = builder.rows.map((row) => row.slice());
  const last = rows.pop()!;
  for (const [part, survivor] of last.entries()) {
    if (survivor === NO_DEVICE) continue;
    const leaving =
      rows.find((row) => row[part] === NO_DEVICE) ??
      rows.find((row) => builder.devices[row[part]!]!.weight === 0);
    if (leaving) leaving[part] = survivor;
  }
  return { ...builder, rows, replicas: Math.max(1, rows.length) };
}
