import { z } from 'zod';
import { Reclaims } from '../reclaims.js';
import { Count, DeviceName } from '../records.js';
import { Version } from '../version.js';

/** What can be wrong with a disk that is still there. One that is hung or released is `down`, and so is one that cannot be read. */
export const DEVICE_FAULTS = ['full', 'read-only', 'failing', 'hung', 'released'] as const;
export type DeviceFault = (typeof DEVICE_FAULTS)[number];

export const DeviceReport = z.object({
  id: DeviceName,
  /** `filling`: a replaced disk that repair has not refilled yet. */
  state: z.enum(['up', 'filling', 'down']),
  /** Why it is down. */
  problem: z.string().nullable(),
  /** A device that has one and is not down serves reads, and takes no archives. */
  fault: z.enum(DEVICE_FAULTS).optional(),
  /** More about the fault of a device that is not down. */
  reason: z.string().optional(),
  /** It is full, or was lately, so tombstones are reclaimed early. */
  shortOfRoom: z.boolean().optional(),
  path: z.string(),
  /** Devices of one host that have the same share their space. */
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
  /** Reads and writes the disk, unless that was done within `maxAgeMs`. `stalled`: that outlasted `patienceMs`. */
  'device.probe': {
    request: Device.extend({ maxAgeMs: Count, patienceMs: Count.max(60_000) }),
    reply: Reported.extend({ stalled: z.boolean() }),
  },
  /** Closes its files, so that it can be unmounted. */
  'device.release': { request: Device, reply: Reported },
  'device.resume': { request: Device, reply: Reported },
};
