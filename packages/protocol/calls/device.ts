// What a storage process reports of each device in its heartbeats, and the calls by which operators test and unmount
// one.
import { z } from 'zod';
import { Reclaims } from '../reclaims.js';
import { Count, DeviceName } from '../records.js';
import { Version } from '../version.js';

/** What can be wrong with a disk that is still there. One that is hung or released is `down`, and so is one that cannot be read. */
export const DEVICE_FAULTS = ['full', 'read-only', 'failing', 'hung', 'released'] as const;
export type DeviceFault = (typeof DEVICE_FAULTS)[number];

export const DeviceReport = z.object({
  id: DeviceName,
  /** A device is `filling` when its disk was replaced or has lost a pack, and repair has not refilled it yet. */
  state: z.enum(['up', 'filling', 'down']),
  /** Why the device is down. */
  problem: z.string().nullable(),
  /** A device that has a fault and is not down serves reads, and takes no archives. */
  fault: z.enum(DEVICE_FAULTS).optional(),
  /** More about the fault of a device that is not down. */
  reason: z.string().optional(),
  /** Whether the disk is full or was lately, so that tombstones are reclaimed early. */
  shortOfRoom: z.boolean().optional(),
  /** The feature level in the disk's label, which keeps older releases off it. Absent while the device is down. */
  level: Count.optional(),
  path: z.string(),
  /** Identifies the file system. Devices of one host that have the same one share their space. */
  fileSystem: z.string().optional(),
  totalBytes: z.number(),
  freeBytes: z.number(),
  /** One report of each process has what all its disks know of reclaims. */
  ...Reclaims.shape,
  reclaimed: Version.optional(),
});
export type DeviceReport = z.infer<typeof DeviceReport>;

const Device = z.object({ device: DeviceName });
const Reported = z.object({ report: DeviceReport });

export const deviceCalls = {
  /**
   * Tests the disk with a write and a read, unless that was done within `maxAgeMs`. `stalled` says that the test had
   * not ended after `patienceMs`.
   */
  'device.probe': {
    request: Device.extend({ maxAgeMs: Count, patienceMs: Count.max(60_000) }),
    reply: Reported.extend({ stalled: z.boolean() }),
  },
  /** Takes the device out of service and closes its files, so that it can be unmounted. */
  'device.release': { request: Device, reply: Reported },
  /** Puts a released device back into service. */
  'device.resume': { request: Device, reply: Reported },
};
