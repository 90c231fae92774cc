// Archives and records to store in a backend, and the steps by which the layer above it does so.
import { contentsOf, holdingOf, packChecksums } from '#archive';
import { crc32 } from '#codec';
import type { ObjectKey } from '#protocol';
import type { StorageBackend } from '../../services/storage/backend.js';
import { seededBytes } from '../support/index.js';

export const [V1, V2, V3] = ['1', '2', '3'].map((digit) => `190000000${digit}.00000_00000000000000aa`);
export const NAME = { account: 'a', container: 'c', object: 'o' };
export const FRAGMENT = 4000;
export const BODY = Buffer.from(seededBytes(2.5 * FRAGMENT));
export const FRAGMENTS = [0, 1, 2].map((at) => BODY.subarray(at * FRAGMENT, (at + 1) * FRAGMENT));
export const NOTHING = { archives: [], tombstone: null, meta: null, lost: null };

export const keyOf = (ending: string, partition = 7, policy = 0) => ({
  policy,
  partition,
  hash: ending.padStart(32, '0'),
});
export const KEY = keyOf('abc');

export const trailerOf = (version: string, index: number | null = 1, fragments = FRAGMENTS) => {
  const length = Buffer.concat(fragments).length;
  return {
    object: {
      name: NAME,
      version,
      size: length,
      etag: 'e',
      contentType: 'a/b',
      headers: {},
      system: {},
      listed: null,
    },
    index,
    scheme: 'test',
    segmentSize: FRAGMENT,
    partSize: FRAGMENT,
    length,
    checksums: packChecksums(fragments.map((fragment) => crc32(fragment))),
  };
};
export const metaOf = (version: string) => ({ name: NAME, version, headers: { a: 'b' }, contentType: null });

export async function finished(backend: StorageBackend, key: ObjectKey, trailer, fragments = FRAGMENTS) {
  const writer = backend.beginWrite(key);
  // All but the last fragment are written at once, and backwards.
  const early = [...fragments.slice(0, -1).entries()].reverse();
  await Promise.all(early.map(([at, bytes]) => writer.write(at * FRAGMENT, bytes)));
  await writer.finish(trailer, fragments.at(-1) ?? new Uint8Array(0));
  return writer;
}

export async function publish(backend: StorageBackend, key: ObjectKey, trailer, fragments = FRAGMENTS) {
  const writer = await finished(backend, key, trailer, fragments);
  return writer.publish(await backend.list(key), { version: trailer.object.version, index: trailer.index });
}

export async function put(backend: StorageBackend, key: ObjectKey, trailer, fragments = FRAGMENTS) {
  const held = await publish(backend, key, trailer, fragments);
  return backend.commit(key, held, contentsOf(held).archives[0]!, true);
}

export const add = async (backend: StorageBackend, kind: 'meta' | 'ts', content) =>
  backend.addRecord(KEY, await backend.list(KEY), { kind, content });
export const contents = async (backend: StorageBackend) => contentsOf(await backend.list(KEY));
export const holding = async (backend: StorageBackend) => holdingOf(await contents(backend));
export const summary = (entries) =>
  entries.map(({ kind, version, durable }) => `${kind} ${version} ${durable}`).sort();

export async function bytesOf(archive) {
  const fragments = [];
  for (let segment = 0; segment < archive.segments; segment++)
    fragments.push((await archive.read(segment)).bytes);
  archive.release();
  return Buffer.concat(fragments);
}

export async function scanAll(backend: StorageBackend, options = {}) {
  const found = [];
  for (const partition of await backend.partitions())
    for await (const object of backend.scan(partition, options)) found.push(object);
  return found;
}
