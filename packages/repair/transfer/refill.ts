// Makes one device's archives of many small partitions from one read of each source. A partition counts only if its
// archives add up to the digest that the census saw on all its holders, so nothing is copied that repair has not judged.
import { digestOf, EMPTY_HOLDING, sumDigests } from '#archive';
import { type Operation, Placement } from '#objects';
import { MAX_REFILL_BYTES, type ObjectKey, type PartitionContents, type Version } from '#protocol';
import type { DeviceId, Topology } from '#ring';
import type { ArchiveLocation } from '../plan.js';
import { rebuildArchive } from './batch.js';
import { bestSources } from './sources.js';
import { archiveIn, type WholeArchive } from './whole-archive.js';

export interface RefillOrder {
  contents: PartitionContents;
  sources: ArchiveLocation[];
  target: ArchiveLocation;
}

/** What one source gave of one partition, by hash. */
type Given = Map<string, { version: Version; stored: Buffer }>;

interface Read {
  contents: PartitionContents;
  source: ArchiveLocation;
  given: Given;
}

/** Fills in the `given` of reads that all go to one device. */
async function readFrom({ core, txn }: Operation, device: DeviceId, reads: readonly Read[]): Promise<void> {
  const partitions = reads.map(({ contents: { key, objects }, source: { index } }) => ({
    key,
    objects,
    index,
  }));
  const { archives, bytes } = await core.context.callDevice(
    device,
    'repair.packs',
    { device, partitions },
    { txn, replyBytes: MAX_REFILL_BYTES },
  );
  const all = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  let end = 0;
  for (const [at, hash, version, length] of archives)
    reads[at]?.given.set(hash, { version, stored: all.subarray(end, (end += length)) });
}

function addsUp(given: Given, { objects, sum }: PartitionContents): boolean {
  const digests = [...given].map(([hash, { version }]) =>
    digestOf(hash, { ...EMPTY_HOLDING, archives: [{ version, index: null, durable: true }] }),
  );
  return given.size === objects && sumDigests(digests).archives[0]?.[1] === sum;
}

/** The target's archives, without those that have a flawed source. It fails if a source does not answer. */
export async function rebuildPartitions(
  operation: Operation,
  topology: Topology,
  orders: readonly RefillOrder[],
): Promise<{ archives: [ObjectKey, WholeArchive][]; crossRegionBytes: number }> {
  const { address } = operation.core.context.peer;
  const byDevice = new Map<DeviceId, Read[]>();
  const planned = orders.map(({ contents, sources, target }) => {
    const placement = Placement.ofPartition(topology, contents.key);
    const best = bestSources(operation, placement, { sources, targets: [target] }, address);
    const reads = best.map((source): Read => ({ contents, source, given: new Map() }));
    for (const read of reads) {
      const { id } = read.source.device;
      byDevice.set(id, [...(byDevice.get(id) ?? []), read]);
    }
    return { contents, target, coding: placement.coding, reads };
  });
  await Promise.all([...byDevice].map(([device, reads]) => readFrom(operation, device, reads)));

  const archives: [ObjectKey, WholeArchive][] = [];
  let crossRegionBytes = 0;
  for (const { contents, target, coding, reads } of planned) {
    for (const { source, given } of reads)
      if (source.device.region !== target.device.region)
        for (const { stored } of given.values()) crossRegionBytes += stored.length;
    if (!reads[0] || !addsUp(reads[0].given, contents)) continue;
    for (const [hash, { version }] of reads[0].given) {
      const found = reads.map(({ source: { index }, given }) => {
        const stored = given.get(hash)?.stored;
        return stored && archiveIn(stored, topology, hash, { version, index });
      });
      const archive = rebuildArchive(coding, version, found, target.index);
      if (archive) archives.push([{ ...contents.key, hash }, archive]);
    }
  }
  return { archives, crossRegionBytes };
}
