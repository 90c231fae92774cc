// `apus encrypt` in the simulator. The first proxy stands for the command, and the clients use the second.
import { expect } from 'vitest';
import { encryptionOf, MemoryKeyring } from '#encryption';
import * as door from '#gateway';
import { timestampOf } from '#protocol';
import { checkEncrypt, encryptBucket, purgeDevices } from '../../services/lifecycle/index.js';
import { CONTAINER, Crashed, type Message, nameOf, type WorldSettings } from '../../sim/index.js';
import { start } from '../gateway/versions-rig.js';

export const MARK = 'S3CR3T';
/** The mark is in each data fragment of this text, wherever the code cuts it. */
export const secret = (label: string, times = 20) => `${MARK}${label}`.repeat(times);
export const noted = (label: string) => ({ headers: { 'x-object-meta-note': `${MARK} ${label}` } });

const WRITES = [
  'upload.open',
  'upload.footer',
  'upload.commit',
  'object.post',
  'object.delete',
  'catalog.record',
];
export const isWrite = (message: Message) => WRITES.some((call) => message.has(call));

/** Tells the messages that leave a new state behind: every one that writes, but only the first of a row of the others. */
export function stepCounter() {
  let last: string | undefined;
  return (message: Message) => {
    const call = WRITES.find((each) => message.has(each));
    if (!call) return false;
    const isRepeat = call === last && ['upload.open', 'catalog.record'].includes(call);
    last = call;
    return !isRepeat;
  };
}

export function unlessCrashed(error: unknown) {
  if (!(error instanceof Crashed)) throw error;
}

export async function startEncrypting(settings: WorldSettings = {}) {
  const keyring = new MemoryKeyring([{ name: 'first', secret: Buffer.alloc(32, 1) }]);
  const { world, other: client } = await start({ scheme: '4+2', multipart: true, keyring, ...settings });

  /** Gives the result, and the outcomes by key. */
  const encrypt = ({ via = world.proxy, onItem = () => undefined, ...more } = {}) =>
    via.run(async ({ gateway, context }) => {
      const caller = gateway.storeCaller(world.txn());
      await checkEncrypt(caller, CONTAINER);
      const keys = {};
      const request = { bucket: CONTAINER, prefix: '', mibPerSecond: 0, ...more };
      const result = await encryptBucket(caller, context, request, {
        item({ key, outcome, error }) {
          keys[key] = [keys[key], error ?? outcome].filter(Boolean).sort().join();
          onItem();
        },
      });
      return { ...result, keys };
    });

  /** The files of all devices that have the mark in them. */
  const plainFiles = () =>
    world.devices.flatMap(({ name, medium }) =>
      [...medium.files()]
        .filter(([, file]) => Buffer.from(file.bytes).includes(MARK))
        .map(([path]) => `${name}/${path}`),
    );

  return {
    ...client,
    world,
    keyring,
    encrypt,
    plainFiles,
    /** How often each device has the mark in what it still keeps. Unlike the names of packs, no purge changes that. */
    async countMarks() {
      await world.proxy.run(({ context }) => purgeDevices(context, 0));
      return world.devices.map(({ medium }) =>
        [...medium.files().values()].reduce(
          (sum, { bytes }) => sum + Buffer.from(bytes).toString('latin1').split(MARK).length - 1,
          0,
        ),
      );
    },
    keyNameOf: async (key: string, versionId?: string) =>
      encryptionOf(await client.head(key, versionId))?.keyName,
    /** All that a client is shown of an object, apart from how it is encrypted. */
    shown: (key: string, versionId?: string) =>
      client.run(async (caller) => {
        const content = await door.openContent(caller, nameOf(key), { versionId });
        const text = String(await door.collect(content.read()).finally(content.close));
        const { size, etag, info } = content;
        const { contentType, lock, listed } = info;
        const [created, modified] = [info.version, info.modified].map(timestampOf);
        const own = {
          size: info.size,
          etag: info.etag,
          checksum: info.system['x-object-sysmeta-s3-checksum'],
        };
        const fields = { contentType, headers: { ...info.headers }, lock, listed, versionId: info.versionId };
        return { text, size, etag, created, modified, own, ...fields };
      }),
    /** A run must now find nothing to do, and no device may have the mark. */
    async expectAllEncrypted() {
      const { totals } = await encrypt({ dryRun: true });
      expect([totals.unchanged + totals.gone, plainFiles()]).toEqual([totals.checked, []]);
    },
  };
}
