import { hash } from 'node:crypto';
import { deviceIdOf, present, replicaCount, slotsByDevice, type RingData } from './ring-data.js';
import { parseRingFile } from './ring-file.js';
import { LEVELS, Tiers } from './tiers.js';

/** `${ip}:${port}/${name}`: the same disk has the same id in every ring. Nothing connects to ip:port. */
export type DeviceId = string;

export interface Device {
  id: DeviceId;
  name: string;
  region: number;
  zone: number;
  ip: string;
  port: number;
  weight: number;
}

const MAX_PARTITIONS_SCANNED = 65536;

/** Maps names to devices exactly as Swift's Ring class does. */
export class Ring {
  readonly partitionCount: number;
  readonly replicas: number;
  readonly devices: readonly Device[];
  private readonly byNumber: Device[] = [];
  private readonly slots = new Map<DeviceId, number>();
  private readonly tiers: Tiers;
  /** For each level, how many of its tiers hold a partition. */
  private readonly tiersInUse: number[];

  static parse(bytes: Uint8Array, file: string): Ring {
    return new Ring(parseRingFile(bytes, file));
  }

  constructor(readonly data: RingData) {
    this.partitionCount = 2 ** data.partPower;
    this.replicas = replicaCount(data);
    this.tiers = new Tiers(data.devices);
    const slots = slotsByDevice(data.rows);
    const listed = present(data.devices);
    this.devices = listed.map((entry) => {
      const { device: name, region, zone, ip, port, weight } = entry;
      const id = deviceIdOf(entry);
      this.slots.set(id, slots[entry.id]!);
      return (this.byNumber[entry.id] = { id, name, region, zone, ip, port, weight });
    });
    const inUse = listed.filter(({ id }) => slots[id]! > 0);
    this.tiersInUse = LEVELS.map(
      (_, depth) => new Set(inUse.map(({ id }) => this.tiers.indexOf(id, depth))).size,
    );
  }

  /** The partition of a name's hash, given in hex. */
  partitionOf(nameHash: string): number {
    return Math.floor(parseInt(nameHash.slice(0, 8), 16) / 2 ** (32 - this.data.partPower));
  }

  /** Position i is the home of archive i mod (k+m). */
  primaries(partition: number): readonly Device[] {
    return this.primaryNumbers(partition).map((number) => this.byNumber[number]!);
  }

  /** For how many partitions this device is a primary. */
  partitionsOn(device: DeviceId): number {
    return this.slots.get(device) ?? 0;
  }

  /** The other devices: first one from each unused region, then zone, then host, then the rest. */
  *handoffs(partition: number): Iterable<Device> {
    const taken = new Set<number>();
    const left = [...this.tiersInUse];
    const take = (number: number): void => {
      for (let depth = 0; depth < LEVELS.length; depth++) {
        const tier = this.tiers.indexOf(number, depth);
        if (!taken.has(tier)) left[depth]!--;
        taken.add(tier);
      }
    };
    this.primaryNumbers(partition).forEach(take);

    // Swift walks the table once for each level. Only a device's first appearance can matter,
    // so one walk serves all four, and goes no further than the caller does.
    const walk = this.firstAppearances(partition);
    const met: number[] = [];
    for (let depth = 0; depth < LEVELS.length; depth++) {
      for (let position = 0; left[depth]! > 0; position++) {
        if (position === met.length) {
          const next = walk.next();
          if (next.done) break;
          met.push(next.value);
        }
        const number = met[position]!;
        if (taken.has(this.tiers.indexOf(number, depth))) continue;
        take(number);
        yield this.byNumber[number]!;
      }
    }
  }

  private primaryNumbers(partition: number): number[] {
    if (!Number.isInteger(partition) || partition < 0 || partition >= this.partitionCount) {
      throw new RangeError(`partition ${partition} is outside a ring of ${this.partitionCount}`);
    }
    const numbers: number[] = [];
    for (const row of this.data.rows) {
      const number = row[partition];
      if (number !== undefined && !numbers.includes(number)) numbers.push(number);
    }
    return numbers;
  }

  private *firstAppearances(partition: number): Generator<number, void> {
    const count = this.partitionCount;
    const start = this.partitionOf(hash('md5', String(partition)));
    const step = Math.max(1, count / MAX_PARTITIONS_SCANNED);
    const seen = new Set<number>();
    // The second stretch begins where Swift's does, which is never at partition 0.
    const stretches = [[start, count] as const, [step - ((count - start) % step), start] as const];
    for (const [from, to] of stretches) {
      for (let part = from; part < to; part += step) {
        for (const row of this.data.rows) {
          const number = row[part];
          if (number === undefined || seen.has(number)) continue;
          seen.add(number);
          yield number;
        }
      }
    }
  }
}
