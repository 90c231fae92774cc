import { z } from 'zod';
import { ListingKey } from './calls/catalog.js';
import { DeviceReport } from './calls/device.js';
import { Stamp } from './calls/settings.js';
import { Trouble } from './calls/tracing.js';
import { repairNotices } from './calls/repair.js';
import { Count, DeviceName, ObjectKey, ObjectName, Token } from './records.js';

export const Heartbeat = z.object({
  address: Token,
  roles: z.array(z.string()),
  host: z.string(),
  pid: Count,
  region: Count.nullable(),
  /** Milliseconds since 1970. Of two owners of one device, the later gives way. */
  startedAt: z.number().optional(),
  /** It runs under `apus up`. */
  supervised: z.boolean().optional(),
  topologyVersion: Count,
  /** The work queue that takes fragments for its devices. */
  queue: Token.nullable(),
  /** Where it takes direct links. */
  link: z
    .object({
      socket: z.object({ host: z.string(), path: z.string() }).optional(),
      tls: z.object({ host: z.string(), port: Count.max(65_535) }).optional(),
    })
    .optional(),
  devices: z.array(DeviceReport),
});
export type Heartbeat = z.infer<typeof Heartbeat>;

/** Every broadcast between actors. They may be lost, so nothing that must be right rests on one. */
export const notices = {
  ...repairNotices,
  'member.alive': Heartbeat,
  /** Asks everyone for a heartbeat now. */
  'member.who': z.object({}),
  'member.left': z.object({ address: Token }),
  /** An account's or container's record has changed: caches drop it. */
  'catalog.changed': ListingKey,
  /** Rows of this listing wait on these devices. */
  'catalog.deferred': z.object({ key: ListingKey, holders: z.array(DeviceName) }),
  /** An auditor has found objects that no listing has: all of them are to look. */
  'listings.lost': z.object({}),
  'settings.held': Stamp,
  /** These transactions failed or are slow: devices keep their sides of them. */
  'trace.keep': z.object({ report: z.array(z.object({ txn: z.string(), trouble: Trouble })).max(1024) }),
  /** An object lacks an archive, a commit mark or metadata somewhere. */
  'object.damaged': z.object({
    key: ObjectKey,
    reason: z.enum(['missed-write', 'degraded-read', 'quarantine']),
  }),
  'archive.quarantined': z.object({
    device: DeviceName,
    key: ObjectKey,
    name: ObjectName.nullable(),
    file: z.string(),
    reason: z.string(),
  }),
};

export type NoticeName = keyof typeof notices;
export type NoticeOf<N extends NoticeName> = z.infer<(typeof notices)[N]>;
