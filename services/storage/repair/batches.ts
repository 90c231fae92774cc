// A device's part in the repair of small archives in batches: as a source it reads many at once, and as a target it
// fetches, rebuilds and stores its own. Those are stored side by side, so that they share the journal's syncs.
import { contentsOf, isSameArchive, type OpenArchive, suffixOf } from '#archive';
import { Core, Placement } from '#objects';
import {
  type ActorContext,
  asBackground,
  MAX_BATCH_BYTES,
  type ObjectKey,
  type ReplyOf,
  type RequestOf,
  StoreError,
  type Trailer,
} from '#protocol';
import { rebuildBatch, type WholeArchive } from '#repair';
import { errorCode, forEachLimited, untraced } from '#runtime';
import type { ScannedObject } from '../backend.js';
import type { StorageDevice } from '../storage-device.js';
import { locationsIn } from './delegated-rebuilds.js';
import type { MountedDisk } from './mounted-disk.js';

/** Beyond this many, reconstructors repair the objects one by one. */
const MAX_BATCHES = 64;

export async function readBatch(
  { backend, reader }: StorageDevice,
  { key: partition, index, objects }: RequestOf<'repair.read'>,
): Promise<ReplyOf<'repair.read'>> {
  const versions = new Map(objects);
  const found: ScannedObject[] = [];
  const suffixes = new Set(objects.map(([hash]) => suffixOf(hash)));
  for await (const object of backend.scan(partition, { suffixes }))
    if (versions.has(object.key.hash)) found.push(object);

  const archives: [string, Trailer][] = [];
  const fragments: Uint8Array[] = [];
  let room = MAX_BATCH_BYTES;
  const read = async (object: ScannedObject): Promise<void> => {
    const { key } = object;
    const id = { version: versions.get(key.hash)!, index };
    const entry = contentsOf((await object.list()).entries).archives.find((held) => isSameArchive(held, id));
    if (!entry) return;
    let archive: OpenArchive | undefined;
    try {
      archive = await reader.openArchive(key, entry);
      if (archive.trailer.length > room) return;
      room -= archive.trailer.length;
      const own: Uint8Array[] = [];
      for (let segment = 0; segment < archive.segments; segment++)
        own.push((await reader.readSegment(key, archive, segment)).bytes);
      archives.push([key.hash, archive.trailer]);
      fragments.push(...own);
    } catch (error) {
      // The object's own repair will meet the same fault, and turn to another source.
      if (errorCode(error) === undefined) throw error;
    } finally {
      archive?.release();
    }
  };
  await forEachLimited(found, found.length, read);
  return { archives, bytes: Buffer.concat(fragments) };
}

/** Says whether the archive was needed. */
async function store(
  { localDevice, objects, expiryIndex }: StorageDevice,
  key: ObjectKey,
  { trailer, bytes }: WholeArchive,
): Promise<boolean> {
  localDevice.takeRoom(bytes.length);
  const writer = objects.beginWrite(key);
  let isAdded = false;
  try {
    const lastStart = Math.max(0, Math.ceil(bytes.length / trailer.partSize) - 1) * trailer.partSize;
    if (lastStart > 0) await writer.write(0, bytes.subarray(0, lastStart));
    await writer.finish(trailer, bytes.subarray(lastStart));
    isAdded = await objects.addCommitted(key, writer, {
      version: trailer.object.version,
      index: trailer.index,
    });
  } finally {
    if (!isAdded) await writer.discard();
  }
  if (isAdded) await expiryIndex.note(key, trailer.object.headers);
  return isAdded;
}

export class BatchRebuilds {
  /** The hashes of each batch that is under way. */
  readonly #running = new Set<ReadonlySet<string>>();
  readonly #core: Core;

  constructor(private readonly context: ActorContext) {
    this.#core = new Core(asBackground(context));
  }

  /**
   * Like an open upload, a batch holds off the reclaim of its objects' tombstones. It reads its sources only after it
   * has begun to, so it cannot bring back an object whose tombstone has come and gone.
   */
  isRebuilding(hash: string): boolean {
    for (const hashes of this.#running) if (hashes.has(hash)) return true;
    return false;
  }

  async run(
    mount: MountedDisk,
    request: RequestOf<'repair.batch'>,
    txn: string,
  ): Promise<ReplyOf<'repair.batch'>> {
    const { key, objects, index, topologyVersion } = request;
    const { localDevice } = mount;
    const topology = this.context.topology.current;
    if (topology.version !== topologyVersion)
      throw new StoreError('conflict', 'a batch under other settings');
    if (this.#running.size >= MAX_BATCHES) throw new StoreError('busy', 'batches of archives');
    localDevice.expectWritable();
    localDevice.expectRoom(0);
    const [target, ...sources] = locationsIn(topology, [[request.device, index], ...request.sources]);
    const hashes = new Set(objects.map(([hash]) => hash));
    this.#running.add(hashes);
    try {
      const { archives, crossRegionBytes } = await rebuildBatch(
        { core: this.#core, txn, trace: untraced },
        Placement.ofPartition(topology, key),
        { objects, sources, target: target! },
      );
      const done: ReplyOf<'repair.batch'>['done'] = [];
      const storeOne = async ([hash, archive]: [string, WholeArchive]): Promise<void> => {
        const isWritten = await store(mount.device, { ...key, hash }, archive);
        done.push([hash, isWritten ? archive.bytes.length : null]);
      };
      // The disk may have been exchanged while the sources were read, and the caller checks it again afterwards.
      await localDevice.useUnvouched(
        () => forEachLimited(archives, archives.size, storeOne),
        mount.generation,
      );
      return { done, crossRegionBytes };
    } finally {
      this.#running.delete(hashes);
    }
  }
}
