// A builder is a value: every function here returns a new one and leaves its argument alone.
import { quote, RingError } from '../errors.js';
import {
  deviceIdOf,
  doubledPartition,
  firstIssue,
  MAX_PART_POWER,
  MAX_REPLICAS,
  MAX_SLOTS,
  NO_DEVICE,
  present,
  replicaCount,
  RingDevice,
  slotsByDevice,
  tableFault,
  type RingData,
} from '../ring-data.js';
import { Tiers } from '../tiers.js';
import { requiredOverload, weightedShares } from './shares.js';

export interface BuilderSettings {
  /** What the next rebalance gives each partition. */
  replicas: number;
  /** How long a partition must stay put after one of its archives has moved. */
  minPartHours: number;
  /** How much more than its weight a device may hold for the sake of dispersion; 0.1 is 10%. */
  overload: number;
}

/** A ring with its settings and history, as in Swift's builder file. It has no rows before the first rebalance. */
export interface Builder extends Readonly<RingData>, Readonly<BuilderSettings> {
  readonly version: number;
  /** When each partition last moved, in seconds since 1970. */
  readonly lastMoved: Uint32Array;
}

export type DeviceFields = Pick<
  RingDevice,
  'region' | 'zone' | 'ip' | 'port' | 'device' | 'weight' | 'replication_ip' | 'replication_port' | 'meta'
>;

const MAX_MIN_PART_HOURS = 255;

export function settingsFault(settings: BuilderSettings & { partPower: number }): string | undefined {
  const { partPower, replicas, minPartHours, overload } = settings;
  const isWhole = (value: number, max: number): boolean =>
    Number.isInteger(value) && value >= 0 && value <= max;
  if (!isWhole(partPower, MAX_PART_POWER))
    return `the part power must be a whole number from 0 to ${MAX_PART_POWER}`;
  if (!(replicas >= 1 && replicas <= MAX_REPLICAS))
    return `the replica count must be from 1 to ${MAX_REPLICAS}`;
  if (replicas * 2 ** partPower > MAX_SLOTS) return `partitions times replicas must be at most ${MAX_SLOTS}`;
  if (!isWhole(minPartHours, MAX_MIN_PART_HOURS)) {
    return `min_part_hours must be a whole number from 0 to ${MAX_MIN_PART_HOURS}`;
  }
  return overload >= 0 && Number.isFinite(overload) ? undefined : 'the overload must be a number from 0';
}

function refuse(fault: string | undefined): void {
  if (fault) throw new RingError(fault);
}

export function createBuilder(
  partPower: number,
  replicas: number,
  minPartHours: number,
  overload = 0,
): Builder {
  const settings = { partPower, replicas, minPartHours, overload };
  refuse(settingsFault(settings));
  return { ...settings, devices: [], rows: [], version: 0, lastMoved: new Uint32Array(2 ** partPower) };
}

/** A builder that goes on from a ring. A ring does not record its overload, so that is read from its table. */
export function builderFromRing(ring: RingData, minPartHours: number): Builder {
  if (ring.nextPartPower !== undefined)
    refuse('Swift is raising the part power of this ring; finish that first');
  const builder = createBuilder(ring.partPower, replicaCount(ring), minPartHours, evidentOverload(ring));
  return { ...builder, devices: ring.devices, rows: ring.rows, version: ring.version ?? 0 };
}

/** The overload at which dispersion would be as good as the devices allow. */
export function overloadNeeded({ devices, replicas }: Builder): number {
  const tiers = new Tiers(devices);
  return tiers.root.capacity < replicas ? 0 : requiredOverload(tiers, replicas);
}

function evidentOverload(ring: RingData): number {
  const tiers = new Tiers(ring.devices);
  const replicas = replicaCount(ring);
  if (tiers.root.capacity < replicas) return 0;
  const shares = weightedShares(tiers, replicas);
  const slots = slotsByDevice(ring.rows);
  let most = 0;
  for (const { device, index } of tiers.all) {
    const due = shares[index]! * 2 ** ring.partPower;
    // A single slot too many comes from rounding, not from overload.
    if (device?.weight && slots[device.id]! > due + 1) most = Math.max(most, slots[device.id]! / due - 1);
  }
  return Math.ceil(100 * Math.min(most, requiredOverload(tiers, replicas))) / 100;
}

function changed(builder: Builder, change: Partial<Builder>): Builder {
  return { ...builder, ...change, version: builder.version + 1 };
}

export function withSettings(builder: Builder, settings: Partial<BuilderSettings>): Builder {
  refuse(settingsFault({ ...builder, ...settings }));
  return changed(builder, settings);
}

export function withMinPartHoursPassed(builder: Builder): Builder {
  return changed(builder, { lastMoved: new Uint32Array(builder.lastMoved.length) });
}

function checkedDevice(device: RingDevice): RingDevice {
  const result = RingDevice.safeParse(device);
  if (!result.success)
    throw new RingError(`device ${quote(deviceIdOf(device))}: ${firstIssue(result.error)}`);
  return result.data;
}

function withDeviceList(builder: Builder, devices: RingData['devices']): Builder {
  if (devices.length > NO_DEVICE) refuse(`a ring may have at most ${NO_DEVICE} devices`);
  refuse(tableFault({ ...builder, devices, rows: [] }, 'allowed'));
  return changed(builder, { devices });
}

/** Adds devices. Each gets the number that it asks for, or else the lowest free one. */
export function withDevices(builder: Builder, added: readonly (DeviceFields & { id?: number })[]): Builder {
  const devices = [...builder.devices];
  let free = 0;
  for (const fields of added) {
    while (devices[free]) free++;
    const id = fields.id ?? free;
    if (devices[id]) refuse(`device number ${id} is taken`);
    if (id >= NO_DEVICE) refuse(`device numbers end at ${NO_DEVICE - 1}`);
    const { ip, port, replication_ip, replication_port, meta } = fields;
    const defaults = { replication_ip: replication_ip ?? ip, replication_port: replication_port ?? port };
    devices[id] = checkedDevice({ ...fields, ...defaults, meta: meta ?? '', id });
  }
  return withDeviceList(
    builder,
    Array.from(devices, (device) => device ?? null),
  );
}

export function withDeviceChange(
  builder: Builder,
  numbers: readonly number[],
  change: Partial<DeviceFields>,
): Builder {
  const chosen = new Set(numbers);
  return withDeviceList(
    builder,
    builder.devices.map((device) =>
      device && chosen.has(device.id) ? checkedDevice({ ...device, ...change }) : device,
    ),
  );
}

/** Removes devices. Their slots are empty until the next rebalance, which fills them whatever min_part_hours says. */
export function withoutDevices(builder: Builder, numbers: readonly number[]): Builder {
  const gone = new Set(numbers);
  return changed(builder, {
    devices: builder.devices.map((device) => (device && gone.has(device.id) ? null : device)),
    rows: builder.rows.map((row) => row.map((number) => (gone.has(number) ? NO_DEVICE : number))),
  });
}

export function weightedDeviceCount({ devices }: RingData): number {
  return present(devices).filter(({ weight }) => weight > 0).length;
}

/** The ring as of the last rebalance, with today's device details. Throws if it could not serve. */
export function ringOf(builder: Builder): RingData {
  const { partPower, devices, rows, version } = builder;
  if (rows.length === 0) refuse('the builder has never been rebalanced');
  refuse(tableFault(builder, 'refused'));
  const doubled = doubledPartition(builder);
  if (doubled !== undefined) refuse(`partition ${doubled} has one device twice; rebalance again`);
  return { partPower, devices, rows, version };
}
