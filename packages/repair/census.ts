// A census judges every partition of the store, and counts objects by margin and by the work that they need. It
// changes nothing. Repair passes find their jobs by it, and the store's health is made from it.
import { EMPTY_DIGEST } from '#archive';
import type { Placement } from '#objects';
import { type FolderDigest, DIGEST_WINDOW, type PartitionKey } from '#protocol';
import type { Device, DeviceId } from '#ring';
import { forEachLimited } from '#runtime';
import { PartitionDiff } from './partition-diff.js';
import { holdsOldTombstone } from './digest-verdict.js';
import type { Scan } from './scan.js';
import { RepairTally } from './tally.js';
import type { RefillOrder } from './transfer/refill.js';

/** What a census found in one partition. */
export interface Finding {
  key: PartitionKey;
  tally: RepairTally;
  fullMargin: number;
  holders: DeviceId[];
  /** Whether every device that was there answered for the partition, and they were enough. */
  complete: boolean;
  orders: RefillOrder[];
}

export interface CensusOptions {
  /** A time on `clock.elapsed()`. Partitions that would have to be read after it are left unchecked. */
  deadline?: number;
  signal?: AbortSignal;
  /** Is called for each partition that holds anything. */
  onFinding?: (finding: Finding) => void;
}

export interface Census {
  total: RepairTally;
  byPolicy: Map<number, RepairTally>;
  /** How many partitions could not be judged. */
  unchecked: number;
  /** How many of the unchecked partitions had no primary that answered. */
  unseen: number;
  /** How many tombstones are due to be reclaimed, but wait for a device. */
  heldTombstones: number;
  /** The primaries of unchecked partitions that are known to hold something. */
  unverified: Set<DeviceId>;
  /** The time ran out before all digests were in. */
  cutShort: boolean;
}

const PARALLEL_PARTITIONS = 16;

/** By partition, the digests of its holders; null where a holder has not read its folders yet. */
type Window = Map<number, Map<Device, FolderDigest | null>>;

/**
 * Reads the digests of one window of partitions. Devices that hold nothing of the policy are taken out of `holding`.
 */
async function readWindow(scan: Scan, policy: number, from: number, holding: Set<Device>): Promise<Window> {
  const window: Window = new Map();
  const asked = [...holding];
  const replies = await scan.askAll(asked, 'repair.digests', { policy, from });
  for (const device of asked) {
    const reply = replies.get(device);
    if (!reply) scan.silent.add(device.id);
    if (!reply?.total) holding.delete(device);
    for (const [partition, digest] of reply?.digests ?? [])
      window.set(
        partition,
        (window.get(partition) ?? new Map<Device, FolderDigest | null>()).set(device, digest),
      );
  }
  return window;
}

/** Counts a partition's objects into the diff's tally, and says whether the count is complete. */
async function tallyPartition(
  scan: Scan,
  diff: PartitionDiff,
  holders: ReadonlyMap<Device, FolderDigest | null>,
  isOver: () => boolean,
): Promise<boolean> {
  const answering = scan.devices.filter(({ id }) => !scan.silent.has(id));
  const isKnown = ![...holders.values()].includes(null);
  if (
    isKnown &&
    diff.settleByDigests(new Map(answering.map((device) => [device, holders.get(device) ?? EMPTY_DIGEST])))
  )
    return scan.hasReadQuorum(diff.placement, (id) => !scan.silent.has(id));
  if (isOver()) return false;
  const pages = diff.pages(await diff.gather([...holders.keys()].map(({ id }) => id)));
  while (!(await pages.next()).done) if (isOver()) return false;
  return !diff.isPartial;
}

/** Counts the partitions of which no primary answered, so that nobody can say what they hold. */
function countUnseen({ topology, silent }: Scan, policy: number): number {
  const ring = topology.ring(policy);
  if (silent.size < Math.floor(ring.replicas)) return 0;
  let unseen = 0;
  for (let partition = 0; partition < ring.partitionCount; partition++)
    if (ring.primaries(partition).every(({ id }) => silent.has(id))) unseen++;
  return unseen;
}

function countHeldTombstones(
  scan: Scan,
  placement: Placement,
  holders: ReadonlyMap<Device, FolderDigest | null>,
): number {
  const digests = [...holders.values()].filter((digest) => digest !== null);
  if (!holdsOldTombstone(scan, placement, digests)) return 0;
  const answering = scan.devices.filter(({ id }) => !scan.silent.has(id));
  if (scan.participants(placement, answering)) return 0;
  return Math.max(...digests.map(({ folders, objects }) => folders - objects));
}

/** Judges every partition of every policy from what the devices hold, a window of partitions at a time. */
export async function takeCensus(
  scan: Scan,
  { deadline = Infinity, signal, onFinding }: CensusOptions = {},
): Promise<Census> {
  const { topology, context } = scan;
  const census: Census = {
    total: new RepairTally(),
    byPolicy: new Map(),
    unchecked: 0,
    unseen: 0,
    heldTombstones: 0,
    unverified: new Set(),
    cutShort: false,
  };
  const isOver = (): boolean => context.clock.elapsed() > deadline || !!signal?.aborted;

  for (const { index: policy } of topology.policies) {
    const ofPolicy = new RepairTally();
    const { partitionCount } = topology.ring(policy);
    const holding = new Set(scan.devices);
    for (let from = 0; from < partitionCount && holding.size > 0; from += DIGEST_WINDOW) {
      if (from > 0 && isOver()) {
        census.cutShort = true;
        break;
      }
      await forEachLimited(
        await readWindow(scan, policy, from, holding),
        PARALLEL_PARTITIONS,
        async ([partition, holders]) => {
          if (partition >= partitionCount) return;
          const diff = new PartitionDiff(scan, { policy, partition }, false);
          const complete = await tallyPartition(scan, diff, holders, isOver);
          const { key, tally, fullMargin, placement, orders } = diff;
          ofPolicy.add(tally);
          census.heldTombstones += countHeldTombstones(scan, placement, holders);
          if (!complete) census.unchecked++;
          if (!complete) for (const { id } of placement.primaries) census.unverified.add(id);
          onFinding?.({
            key,
            tally,
            fullMargin,
            complete,
            orders,
            holders: [...holders.keys()].map(({ id }) => id),
          });
        },
      );
    }
    const unseen = countUnseen(scan, policy);
    census.unchecked += unseen;
    census.unseen += unseen;
    census.byPolicy.set(policy, ofPolicy);
    census.total.add(ofPolicy);
  }
  return census;
}
