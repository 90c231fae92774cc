// The table of broadcasts, and the heartbeat that every process sends each second.
import { z } from 'zod';
import { ListingKey } from './calls/catalog.js';
import { DeviceReport } from './calls/device.js';
import { SettingsVersion } from './calls/settings.js';
import { Trouble } from './calls/tracing.js';
import { repairNotices } from './calls/repair.js';
import { Count, DeviceName, ObjectKey, ObjectName, Token } from './records.js';

/** Keys are given by name. `problem` says why the keyring could not be read, and quotes nothing of it. */
export const KeysLacking = z.object({
  missing: z.array(z.string()),
  wrong: z.array(z.string()),
  /** One of them is the key that new objects take. */
  includesCurrent: z.boolean(),
  problem: z.string().optional(),
});
export type KeysLacking = z.infer<typeof KeysLacking>;

export const Heartbeat = z.object({
  address: Token,
  roles: z.array(z.string()),
  host: z.string(),
  pid: Count,
  region: Count.nullable(),
  /** When the process started, in milliseconds since 1970. Of two owners of one device, the later gives way. */
  startedAt: z.number().optional(),
  /** Whether the process runs under `apus up`. */
  supervised: z.boolean().optional(),
  /** The version of Apus that the process runs. The first release does not say. */
  release: z.string().max(64).optional(),
  /** The root keys that the store needs and that the process's keyring does not give it. */
  keysLacking: KeysLacking.optional(),
  topologyVersion: Count,
  /** The JetStream queue that takes fragments for the process's devices. */
  queue: Token.nullable(),
  /** Where the process accepts direct links. */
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
  /** A process's heartbeat. */
  'member.alive': Heartbeat,
  /** Asks everyone for a heartbeat now. */
  'member.who': z.object({}),
  /** A process is stopping, so the others forget it at once. */
  'member.left': z.object({ address: Token }),
  /** An account's or container's record has changed: caches drop it. */
  'catalog.changed': ListingKey,
  /** Rows that could not be stored in this listing wait on the devices in `holders`. */
  'catalog.deferred': z.object({ key: ListingKey, holders: z.array(DeviceName) }),
  /** An auditor has found objects that no listing has, so every auditor compares its devices with the listings. */
  'listings.lost': z.object({}),
  /** The version of the settings that the sender holds, so that a process with an older one can fetch it. */
  'settings.held': SettingsVersion,
  /** These transactions failed or are slow, so devices keep their own traces of them. */
  'trace.keep': z.object({ report: z.array(z.object({ txn: z.string(), trouble: Trouble })).max(1024) }),
  /** An object lacks an archive, a commit or metadata on some device, so a reconstructor should look at it. */
  'object.damaged': z.object({
    key: ObjectKey,
    reason: z.enum(['missed-write', 'degraded-read', 'quarantine']),
  }),
  /** A device has moved a damaged file to quarantine. */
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
