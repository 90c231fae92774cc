// One ring of a store, with the builders that make it: one, or one for each component.
import { formatBuilderFile, isSwiftBuilder, parseBuilderFile } from './builder/builder-file.js';
import {
  builderFromRing,
  createBuilder,
  withDevices,
  type Builder,
  type DeviceFields,
} from './builder/builder.js';
import { rebalance } from './builder/rebalance.js';
import { composeRings, splitByRegion, splitBySize } from './composite.js';
import { RingError } from './errors.js';
import { ringFileName, ringName, type Policy, type RingKey } from './policy.js';
import { present, type RingData } from './ring-data.js';
import { formatRingFile } from './ring-file.js';
import type { Device } from './ring.js';
import type { Files, Topology } from './topology.js';

export type NewDevice = Omit<Device, 'id'>;

export interface RingSet {
  key: RingKey;
  builders: Builder[];
  /** Each builder takes the devices of its own regions only. */
  byRegion: boolean;
  version: number;
}

export const DEFAULT_PART_POWER = 10;
const MIN_PART_HOURS = 1;
/** This overload lets hosts of 3, 3 and 2 disks hold two archives each: a store prefers safety to even filling. */
const OVERLOAD = 0.5;

export function fieldsOf({ name, region, zone, ip, port, weight }: NewDevice): DeviceFields {
  return { device: name, region, zone, ip, port, weight };
}

export function groupByRegion(devices: readonly NewDevice[]): NewDevice[][] {
  const regions = [...new Set(devices.map(({ region }) => region))].sort((a, b) => a - b);
  return regions.map((region) => devices.filter((device) => device.region === region));
}

export function emptyBuilder(partPower: number, replicas: number, devices: readonly NewDevice[]): Builder {
  return withDevices(createBuilder(partPower, replicas, MIN_PART_HOURS, OVERLOAD), devices.map(fieldsOf));
}

/** Says which ring a refusal is about. */
export function withSubject<T>(subject: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw cause instanceof RingError ? new RingError(`${subject}: ${cause.message}`, { cause }) : cause;
  }
}

export function filledBuilder(partPower: number, replicas: number, devices: readonly NewDevice[]): Builder {
  // The seed differs by region, so that components do not mirror each other.
  return rebalance(emptyBuilder(partPower, replicas, devices), { seed: devices[0]?.region ?? 0, now: 0 })
    .builder;
}

/** With duplication, the devices must lie in as many regions as there are duplicates. */
export function newPolicyRing(
  policy: Policy,
  devices: readonly NewDevice[],
  partPower: number,
  copies: number,
): RingSet {
  const coded = policy.kind === 'erasure_coding';
  const byRegion = coded && policy.duplication > 1;
  const groups = byRegion ? groupByRegion(devices) : [devices];
  const subject = `policy "${policy.name}"`;
  if (byRegion && groups.length !== policy.duplication) {
    throw new RingError(`${subject} needs devices in ${policy.duplication} regions, not ${groups.length}`);
  }
  const builders = groups.map((group) =>
    withSubject(byRegion ? `${subject}, region ${group[0]!.region}` : subject, () =>
      filledBuilder(partPower, coded ? policy.k + policy.m : copies, group),
    ),
  );
  return { key: policy.index, builders, byRegion, version: 1 };
}

function builderFileName(key: RingKey, component?: number): string {
  return `${ringName(key)}${component === undefined ? '' : `.${component + 1}`}.builder`;
}

/**
 * The ring says where data lies, so builders are made from it. Their files, which an adopted ring
 * does not have, only add what a ring does not record.
 */
export function loadRingSet(files: Files, topology: Topology, key: RingKey): RingSet {
  const ring = topology.ring(key).data;
  const policy = key === 'catalog' ? undefined : topology.policy(key);
  let components: RingData[] | undefined;
  if (!policy) components = splitByRegion(ring);
  else if (policy.kind === 'erasure_coding' && policy.duplication > 1)
    components = splitBySize(ring, policy.k + policy.m);

  const builders = (components ?? [ring]).map((data, position, all): Builder => {
    if (data.rows.length === 0) return { ...emptyBuilder(ring.partPower, 1, []), devices: data.devices };
    const builder = builderFromRing(data, MIN_PART_HOURS);
    const file = builderFileName(key, all.length > 1 ? position : undefined);
    const bytes = files.get(file);
    const saved = bytes && !isSwiftBuilder(bytes) ? parseBuilderFile(bytes, file) : undefined;
    if (saved?.partPower !== ring.partPower) return builder;
    const { overload, minPartHours, lastMoved, version } = saved;
    return { ...builder, overload, minPartHours, lastMoved, version };
  });
  return { key, builders, byRegion: components !== undefined, version: ring.version ?? 0 };
}

/** Whether Apus has built or changed this ring, rather than only adopted it. */
export function hasBuilder(files: Files, key: RingKey): boolean {
  const saved = files.get(builderFileName(key)) ?? files.get(builderFileName(key, 0));
  return saved !== undefined && !isSwiftBuilder(saved);
}

function ringOfSet({ builders, version }: RingSet): RingData {
  const { partPower, devices, rows } = builders.length === 1 ? builders[0]! : composeRings(builders);
  return { partPower, devices, rows, version };
}

export function saveRingSet(files: Map<string, Uint8Array>, set: RingSet): void {
  const builders = set.builders.filter(({ devices }) => present(devices).length > 0);
  files.set(ringFileName(set.key), formatRingFile(ringOfSet({ ...set, builders })));
  files.delete(builderFileName(set.key));
  for (let position = 0; files.has(builderFileName(set.key, position)); position++) {
    files.delete(builderFileName(set.key, position));
  }
  for (const [position, builder] of builders.entries()) {
    files.set(
      builderFileName(set.key, builders.length > 1 ? position : undefined),
      formatBuilderFile(builder),
    );
  }
}
