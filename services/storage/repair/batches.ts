// A device's part in the repair of small archives in batches: as a source it reads many at once, and as a target it
// fetches, rebuilds and stores its own. Those are stored side by side, so that they share the journal's syncs.
import { contentsOf, isSameArchive, type OpenArchive, suffixOf } from '#archive';
import { Core, Placement } from '#objects';
import {
  type ActorContext,
  asBackground,
  MAX_BATCH_BYTES,
  MAX_REFILL_BYTES,
  type ObjectKey,
  partitionIdOf,
  type ReplyOf,
  type RequestOf,
  StoreError,
  type Trailer,
} from '#protocol';
import { rebuildBatch, rebuildPartitions, type WholeArchive } from '#repair';
import type { Topology } from '#ring';
import { errorCode, forEachLimited, untraced } from '#runtime';
import { packedBytesOf, type PackedObject, type ScannedObject } from '../backend.js';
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

/** The partitions' folders are looked at first, so that no tombstone in a file can have replaced an archive that is given. */
export async function readPartitions(
  { packs }: StorageDevice,
  { partitions }: RequestOf<'repair.packs'>,
): Promise<ReplyOf<'repair.packs'>> {
  const arePacked = await Promise.all(partitions.map(({ key }) => packs.isAllPacked(key)));
  const wanted: { at: number; key: ObjectKey }[] = [];
  let room = MAX_REFILL_BYTES;
  for (const [at, { key, objects }] of partitions.entries()) {
    if (!arePacked[at]) continue;
    const held: PackedObject[] = [];
    for await (const found of packs.scanPacks(key)) {
      for (const object of found)
        if (object.entries.some(({ kind }) => kind === 'archive')) held.push(object);
      if (held.length > objects) break;
    }
    const bytes = packedBytesOf(held.flatMap(({ entries }) => entries)) ?? Infinity;
    if (held.length !== objects || held.some(({ entries }) => entries.length > 1) || bytes > room) continue;
    room -= bytes;
    for (const object of held) wanted.push({ at, key: object.key });
  }

  const read = await packs.readPacked(wanted.map(({ key }) => key));
  const archives: ReplyOf<'repair.packs'>['archives'] = [];
  const pieces: Buffer[] = [];
  for (const [position, { at, key }] of wanted.entries()) {
    const archive = read[position];
    if (!archive || archive.index !== partitions[at]!.index) continue;
    archives.push([at, key.hash, archive.version, archive.stored.length]);
    pieces.push(archive.stored);
  }
  return { archives, bytes: Buffer.concat(pieces) };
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

type Rebuilt = [ObjectKey, WholeArchive];

/** Gives each archive's length, or null if it was not needed. */
async function storeAll(
  mount: MountedDisk,
  archives: readonly Rebuilt[],
): Promise<[ObjectKey, number | null][]> {
  const done: [ObjectKey, number | null][] = [];
  const storeOne = async ([key, archive]: Rebuilt): Promise<void> => {
    const isWritten = await store(mount.device, key, archive);
    done.push([key, isWritten ? archive.bytes.length : null]);
  };
  // The disk may have been exchanged while the sources were read, and the caller checks it again afterwards.
  await mount.localDevice.useUnvouched(
    () => forEachLimited(archives, archives.length, storeOne),
    mount.generation,
  );
  return done;
}

export class BatchRebuilds {
  /** For each batch that is under way, whether it may store an object of that hash. */
  readonly #running = new Set<(hash: string) => boolean>();
  readonly #core: Core;

  constructor(private readonly context: ActorContext) {
    this.#core = new Core(asBackground(context));
  }

  /**
   * Like an open upload, a batch holds off the reclaim of its objects' tombstones. It reads its sources only after it
   * has begun to, so it cannot bring back an object whose tombstone has come and gone.
   */
  isRebuilding(hash: string): boolean {
    for (const covers of this.#running) if (covers(hash)) return true;
    return false;
  }

  run(mount: MountedDisk, request: RequestOf<'repair.batch'>, txn: string): Promise<ReplyOf<'repair.batch'>> {
    const { key, objects, index } = request;
    const topology = this.#admit(mount, request.topologyVersion);
    const [target, ...sources] = locationsIn(topology, [[request.device, index], ...request.sources]);
    const hashes = new Set(objects.map(([hash]) => hash));
    return this.#holdingOffReclaim(
      (hash) => hashes.has(hash),
      async () => {
        const { archives, crossRegionBytes } = await rebuildBatch(
          { core: this.#core, txn, trace: untraced },
          Placement.ofPartition(topology, key),
          { objects, sources, target: target! },
        );
        const rebuilt = [...archives].map(([hash, archive]): Rebuilt => [{ ...key, hash }, archive]);
        const done = await storeAll(mount, rebuilt);
        return { done: done.map(([{ hash }, length]) => [hash, length]), crossRegionBytes };
      },
    );
  }

  refill(
    mount: MountedDisk,
    { device, partitions, topologyVersion }: RequestOf<'repair.refill'>,
    txn: string,
  ): Promise<Omit<ReplyOf<'repair.refill'>, 'witness'>> {
    const topology = this.#admit(mount, topologyVersion);
    const orders = partitions.map(({ index, sources: listed, ...contents }) => {
      const [target, ...sources] = locationsIn(topology, [[device, index], ...listed]);
      return { contents, sources, target: target! };
    });
    const counts = new Map(partitions.map(({ key }) => [partitionIdOf(key), 0]));
    const covers = (hash: string): boolean =>
      topology.policies.some(({ index: policy }) =>
        counts.has(partitionIdOf({ policy, partition: topology.ring(policy).partitionOf(hash) })),
      );
    return this.#holdingOffReclaim(covers, async () => {
      const operation = { core: this.#core, txn, trace: untraced };
      const { archives, crossRegionBytes } = await rebuildPartitions(operation, topology, orders);
      let [written, archiveBytes] = [0, 0];
      for (const [key, length] of await storeAll(mount, archives)) {
        counts.set(partitionIdOf(key), counts.get(partitionIdOf(key))! + 1);
        written += Number(length !== null);
        archiveBytes += length ?? 0;
      }
      const done = partitions.map(({ key }) => counts.get(partitionIdOf(key))!);
      return { done, written, archiveBytes, crossRegionBytes };
    });
  }

  /** The topology to work by, if the device can take a batch now. */
  #admit({ localDevice }: MountedDisk, topologyVersion: number): Topology {
    const topology = this.context.topology.current;
    if (topology.version !== topologyVersion)
      throw new StoreError('conflict', 'a batch under other settings');
    if (this.#running.size >= MAX_BATCHES) throw new StoreError('busy', 'batches of archives');
    localDevice.expectWritable();
    localDevice.expectRoom(0);
    return topology;
  }

  async #holdingOffReclaim<T>(covers: (hash: string) => boolean, work: () => Promise<T>): Promise<T> {
    this.#running.add(covers);
    try {
      return await work();
    } finally {
      this.#running.delete(covers);
    }
  }
}
