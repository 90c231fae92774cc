import { DiskHealth, OpenArchive } from '#archive';
import { crc32 } from '#codec';
import { removeObject } from '#gateway';
import { ArchiveUpload } from '#objects';
import { Directory, type ReplyOf } from '#protocol';
import { admit } from '../packages/gateway/caller.js';
import { PartStore } from '../packages/gateway/multipart/part-store.js';
import { targetOfPointer } from '../packages/gateway/versions/record.js';
import { Expiry } from '../services/lifecycle/index.js';
import { DeviceObjects } from '../services/storage/device-objects.js';
import { ObjectLocks } from '../services/storage/locks.js';
import { SimDisk } from './parts/disk.js';
import { CONTAINER, nameOf } from './names.js';

const EARLY_RECLAIM_MS = 200;

type Method = (...values: never[]) => unknown;

/** Replaces a method of a class for the rest of this process. */
function replace<T extends Record<K, Method>, K extends keyof T>(
  prototype: T,
  name: K,
  bug: (self: T, sound: T[K], ...values: Parameters<T[K]>) => ReturnType<T[K]>,
): void {
  const sound = prototype[name];
  prototype[name] = function (this: T, ...values: Parameters<T[K]>) {
    return bug(this, sound.bind(this) as T[K], ...values);
  } as unknown as T[K];
}

/** Bugs that the checker must catch. They are patched in from here: the store has no switch for any of them. */
export const PLANTED_BUGS = {
  'commit-before-quorum': () =>
    replace(
      ArchiveUpload.prototype,
      'footer',
      async (_, send, footer) => void send(footer).catch(() => undefined),
    ),

  'no-folder-sync': () =>
    replace(SimDisk.prototype, 'syncFolder', async (_, sync, path) => {
      if (!/\/[0-9a-f]{32}$/.test(path)) await sync(path);
    }),

  'no-journal-sync': () =>
    replace(SimDisk.prototype, 'reopen', async (_, reopen, path) => {
      const file = await reopen(path);
      return path.endsWith('/journal') ? { ...file, sync: async () => undefined } : file;
    }),

  'delete-old-before-commit': () =>
    replace(DeviceObjects.prototype, 'addArchive', async (objects, add, key, writer, archive, ...rest) => {
      const holding = await add(key, writer, archive, ...rest);
      await objects.remove(key, ({ archives }) =>
        archives.filter(({ version }) => version < archive.version),
      );
      return holding;
    }),

  'revert-unconfirmed': () =>
    replace(Directory.prototype, 'call', (_, call, device, name, ...rest) =>
      name === 'repair.confirm' ? Promise.resolve({}) : call(device, name, ...rest),
    ),

  'reclaim-tombstone-early': () =>
    replace(DeviceObjects.prototype, 'addTombstone', async (objects, add, key, record) => {
      await add(key, record);
      objects['context'].clock.after(EARLY_RECLAIM_MS, () => {
        objects.remove(key, ({ tombstone }) => (tombstone ? [tombstone] : [])).catch(() => undefined);
      });
    }),

  'skip-checksum': () =>
    replace(OpenArchive.prototype, 'read', async (archive, _, segment) => {
      const { partSize, length } = archive.trailer;
      const bytes = await archive['handle'].read(
        segment * partSize,
        Math.min(partSize, length - segment * partSize),
      );
      return { bytes, checksum: crc32(bytes) };
    }),

  'ignore-write-errors': () => {
    replace(DiskHealth.prototype, 'noteError', () => undefined);
    replace(DiskHealth.prototype, 'probeWrite', async () => undefined);
  },

  'health-ignores-faults': () =>
    replace(Directory.prototype, 'call', async (_, call, device, name, ...rest) => {
      const reply = await call(device, name, ...rest);
      if (name !== 'device.probe') return reply;
      const { report } = reply as ReplyOf<'device.probe'>;
      return { report: { ...report, fault: undefined }, stalled: false };
    }),

  'expire-unchecked': () =>
    replace(Expiry.prototype, 'expirePage', async (expiry, _, txn, device, after, tidy) => {
      const caller = expiry['gateway'].storeCaller(txn);
      const { context } = await admit(caller, 'apus:Maintain', CONTAINER);
      const { names, next } = await context.callDevice(
        device,
        'audit.expired',
        { device, after, tidy },
        { txn },
      );
      await Promise.allSettled(names.map((name) => removeObject(caller, name)));
      return { next, checked: names.length, expired: names.length, undecided: 0 };
    }),

  'free-named-parts': () =>
    replace(PartStore.prototype, 'remove', async (store, remove, object) => {
      const [, id] = /^p\/(\w+)\/claim$/.exec(object) ?? [];
      if (id) for await (const { name } of store.contents(id)) await remove(name);
      return remove(object);
    }),

  'free-old-versions-parts': () =>
    replace(PartStore.prototype, 'versionNames', async (store, namesOf, upload, options) => {
      const names = await namesOf(upload, options);
      // Only the part clean-up passes `hasTrace`.
      if (!options?.hasTrace) return names;
      const { objects, txn } = store['permit'];
      const { info } = await objects.inspect(txn, nameOf(upload.object));
      return names.filter(({ object }) => object === (info && targetOfPointer(info))?.object);
    }),

  // The proxy still checks, so it takes a wrong clock there, or a race with a new lock, to delete a locked version.
  'skip-lock-check': () =>
    replace(ObjectLocks.prototype, 'admitWrite', (_, admitWrite, key, contents, write) =>
      admitWrite(key, contents, {
        ...write,
        object: { ...write.object, name: nameOf(write.object.name.object) },
      }),
    ),
} satisfies Record<string, () => void>;
