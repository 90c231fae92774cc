// A simulated store whose proxies have root keys, used through the gateway alone.
import { MemoryKeyring } from '#encryption';
import * as door from '#gateway';
import { nameOf, type WorldSettings } from '../../sim/index.js';
import { PLAIN, start } from '../gateway/versions-rig.js';

export const rootKey = (name: string, fill = name) => ({ name, secret: Buffer.alloc(32, fill) });
export const OWN_KEY = Buffer.alloc(32, 'own');
export const ROOT = { encryption: { kind: 'root', isKms: false } } as const;
export const CUSTOMER = { encryption: { kind: 'customer', key: OWN_KEY } } as const;

function* cut(bytes: Buffer, size: number) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export async function startEncrypted({
  encryptsAll = false,
  ...settings
}: WorldSettings & { encryptsAll?: boolean } = {}) {
  const keyring = new MemoryKeyring([rootKey('first')], encryptsAll);
  const rig = await start({ keyring, multipart: true, segmentSize: 100_000, ...settings });
  const { run, world } = rig;
  return {
    ...rig,
    keyring,
    /** Streams the bytes in, as a front end does. */
    store: (key: string, bytes: Buffer, options: door.WriteOptions = {}, more = {}) =>
      run((caller) =>
        door.storeObject(caller, nameOf(key), { ...PLAIN, body: cut(bytes, 50_001), ...more }, options),
      ),
    bytes: (key: string, options: door.LinkReadOptions = {}, ...range: number[]) =>
      run(async (caller) => {
        const content = await door.openContent(caller, nameOf(key), options);
        return door.collect(content.read(...range)).finally(content.close);
      }),
    describe: (key: string, options: door.LinkReadOptions = {}) =>
      run((caller) => door.describeContent(caller, nameOf(key), options)),
    /** The record as the devices hold it. */
    stored: (key: string) => world.proxy.run(({ objects }) => objects.head(world.txn(), nameOf(key))),
  };
}
