// A ring as plain data, a device list and a table of partitions, with its limits and checks. A slot is one cell of the
// table: one replica of one partition.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { quote } from './errors.js';

export const MAX_PART_POWER = 24;
export const MAX_REPLICAS = 256;
/** Partitions times replicas. */
export const MAX_SLOTS = 2 ** 27;
/** In a row: this slot has no device yet. It is also one more than the highest device number. */
export const NO_DEVICE = 0xffff;

// A device's name becomes a folder's name.
const isFolderName = (name: string): boolean => !/^\.{0,2}$|^ | $|[/\p{Cc}]/u.test(name);
const port = z.int().min(0).max(65535);

/** A device as Swift's files have it. Fields that Apus does not know are kept. */
export const RingDevice = z.looseObject({
  id: z.int().min(0),
  region: z.int().min(0).default(1),
  zone: z.int().min(0),
  ip: z.string().regex(/^[\w.:%-]{1,255}$/, 'expected an address or a host name'),
  port,
  device: z.string().max(255).refine(isFolderName, 'expected the name of a folder'),
  weight: z.number().min(0).max(1e15),
  replication_ip: z.string().nullish(),
  replication_port: port.nullish(),
  meta: z.string().nullish(),
});
export type RingDevice = z.infer<typeof RingDevice>;

/** A ring's devices by number. A removed device leaves a hole. */
export const DeviceList = z.array(RingDevice.nullable()).max(NO_DEVICE);
export type DeviceList = z.infer<typeof DeviceList>;

export interface RingData {
  partPower: number;
  devices: DeviceList;
  /** `rows[replica][partition]` is a device's number. With a fractional replica count the last is short. */
  rows: Uint16Array[];
  /** Counts the builder's changes. */
  version?: number;
  /** Set while Swift is raising the part power. */
  nextPartPower?: number;
}

export function deviceIdOf(device: { ip: string; port: number; device: string }): string {
  return `${device.ip}:${device.port}/${device.device}`;
}

export function present(devices: DeviceList): RingDevice[] {
  return devices.filter((device) => device !== null);
}

export function slotCount(rows: readonly Uint16Array[]): number {
  return rows.reduce((sum, row) => sum + row.length, 0);
}

export function replicaCount({ rows, partPower }: RingData): number {
  return slotCount(rows) / 2 ** partPower;
}

/** Whether the two would serve alike. Their versions may differ. */
export function sameRing(a: RingData, b: RingData): boolean {
  return isDeepStrictEqual([a.partPower, a.devices, a.rows], [b.partPower, b.devices, b.rows]);
}

/** How many slots each device has, by its number. Empty slots are counted at NO_DEVICE. */
export function slotsByDevice(rows: readonly Uint16Array[]): Int32Array {
  const slots = new Int32Array(NO_DEVICE + 1);
  for (const row of rows) for (let part = 0; part < row.length; part++) slots[row[part]!]!++;
  return slots;
}

export function firstIssue(error: z.ZodError): string {
  const { path, message } = error.issues[0]!;
  return path.length > 0 ? `${path.join('.')}: ${message}` : message;
}

/** What is wrong with the devices, or with the rows' use of them, if anything. */
export function tableFault(
  { devices, rows }: RingData,
  emptySlots: 'allowed' | 'refused',
): string | undefined {
  const seen = new Set<string>();
  for (const [number, device] of devices.entries()) {
    if (!device) continue;
    if (device.id !== number) return `device ${device.id} stands at place ${number} of the device list`;
    if (seen.has(deviceIdOf(device))) return `device ${quote(deviceIdOf(device))} is listed twice`;
    seen.add(deviceIdOf(device));
  }
  const slots = slotsByDevice(rows);
  if (emptySlots === 'refused' && slots[NO_DEVICE]! > 0)
    return 'some partitions have no device; rebalance first';
  const unknown = slots.subarray(0, NO_DEVICE).findIndex((count, number) => count > 0 && !devices[number]);
  return unknown < 0 ? undefined : `partitions are assigned to device ${unknown}, which is not listed`;
}

/** A partition that has one device twice, which Swift's builder allowed before 2016. */
export function doubledPartition({ rows, partPower }: RingData): number | undefined {
  const lastSeenIn = new Int32Array(NO_DEVICE + 1).fill(-1);
  for (let part = 0; part < 2 ** partPower; part++) {
    for (const row of rows) {
      const number = row[part] ?? NO_DEVICE;
      if (number !== NO_DEVICE && lastSeenIn[number] === part) return part;
      lastSeenIn[number] = part;
    }
  }
  return undefined;
}
