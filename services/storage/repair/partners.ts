import { hash } from 'node:crypto';
import { EMPTY_DIGEST, holdsAlike } from '#archive';
import { Placement } from '#objects';
import {
  type ActorContext,
  type FolderDigest,
  type NoticeOf,
  type PartitionKey,
  type ReplyOf,
  versionTime,
} from '#protocol';
import type { DeviceId } from '#ring';
import type { Cancel } from '#runtime';
import type { Live, Tuning } from '#settings';
import type { MountedDisk } from './mounted-disk.js';
import type { Partition } from './partition.js';

const MAX_ANNOUNCED_PER_TICK = 512;

const tokenOf = (device: DeviceId): string => hash('md5', device).slice(0, 16);

/** A primary's neighbours are the slots to its left and right, and the one opposite. */
function neighbourSlots(slot: number, slots: number): number[] {
  const steps = [slots - 1, 1, Math.floor(slots / 2)];
  return [...new Set(steps.map((step) => (slot + step) % slots))].filter((other) => other !== slot);
}

function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

/**
 * Primaries tell their ring neighbours what they hold, once writes have settled. Whoever differs asks for repair.
 * Each device subscribes to its own subjects, so partners meet in the same way wherever they run.
 */
export class Partners {
  /** For each device of this process, when it last heard each of its partners. */
  readonly #heardAt = new Map<DeviceId, Map<DeviceId, number>>();

  constructor(
    private readonly context: ActorContext,
    private readonly tuning: Live<Tuning>,
    private readonly mounts: ReadonlyMap<DeviceId, MountedDisk>,
  ) {}

  listen(device: DeviceId): Cancel {
    const { clock, peer, topology } = this.context;
    const heardAt = new Map<DeviceId, number>();
    this.#heardAt.set(device, heardAt);
    const hear = (notice: NoticeOf<'partition.digests'>): void => {
      // Only the rings' devices are remembered, which bounds the list.
      if (topology.current.device(notice.device)) heardAt.set(notice.device, clock.elapsed());
      this.#compare(device, notice);
    };
    return peer.listen('partition.digests', hear, { scope: `*.${tokenOf(device)}` });
  }

  /** The devices whose digests have reached this one since the process started. */
  heardBy(device: DeviceId): ReplyOf<'repair.partners'>['heard'] {
    const now = this.context.clock.elapsed();
    return [...(this.#heardAt.get(device) ?? [])].map(([id, at]) => ({ id, ageMs: Math.round(now - at) }));
  }

  announce({ inventory, localDevice: { id: device } }: MountedDisk): void {
    if (inventory.unannounced.size === 0) return;
    const topology = this.context.topology.current;
    const due = new Map<number, Partition[]>();
    let count = 0;
    for (const partition of inventory.unannounced) {
      if (!this.#isSettled(partition)) continue;
      inventory.unannounced.delete(partition);
      append(due, partition.key.policy, partition);
      count++;
      if (count === MAX_ANNOUNCED_PER_TICK) break;
    }
    for (const [policy, partitions] of due) {
      if (!topology.policy(policy)) continue;
      const byNeighbour = new Map<DeviceId, [number, FolderDigest][]>();
      const suspects: number[] = [];
      for (const { key, digest } of partitions) {
        if (!digest || key.partition >= topology.ring(policy).partitionCount) continue;
        const neighbours = this.#neighboursIfTidy(device, key, digest);
        if (!neighbours) suspects.push(key.partition);
        for (const neighbour of neighbours ?? []) append(byNeighbour, neighbour, [key.partition, digest]);
      }
      for (const [neighbour, digests] of byNeighbour) {
        const notice = { device, policy, topologyVersion: topology.version, digests };
        this.context.peer.announce('partition.digests', notice, `${tokenOf(device)}.${tokenOf(neighbour)}`);
      }
      this.#report(device, policy, suspects);
    }
  }

  /** The neighbours to compare with, or undefined when the device can tell by itself that repair has work. */
  #neighboursIfTidy(device: DeviceId, key: PartitionKey, digest: FolderDigest): DeviceId[] | undefined {
    const { primaries, coding } = Placement.ofPartition(this.context.topology.current, key);
    const slot = primaries.findIndex(({ id }) => id === device);
    if (slot < 0) return digest.folders === 0 ? [] : undefined;
    const { oldestTombstone, odd, archives } = digest;
    const reclaimBefore = this.context.clock.now() - this.tuning.current.reclaimSeconds * 1000;
    if (oldestTombstone && versionTime(oldestTombstone) < reclaimBefore) return undefined;
    if (odd > 0 || archives.some(([index]) => index !== coding.indexOf(slot))) return undefined;
    return neighbourSlots(slot, primaries.length).flatMap((other) => primaries[other]?.id ?? []);
  }

  #compare(device: DeviceId, { policy, topologyVersion, digests }: NoticeOf<'partition.digests'>): void {
    const mount = this.mounts.get(device);
    if (!mount?.isLoaded) return;
    const { inventory, localDevice } = mount;
    // A new ring and a fresh disk each get a pass of their own.
    if (topologyVersion !== this.context.topology.current.version || localDevice.state !== 'up') return;
    const differing = digests.filter(([number, theirs]) => {
      const partition = inventory.find({ policy, partition: number });
      if (!partition) return !holdsAlike(theirs, EMPTY_DIGEST);
      return partition.digest && this.#isSettled(partition) && !holdsAlike(theirs, partition.digest);
    });
    this.#report(
      localDevice.id,
      policy,
      differing.map(([number]) => number),
    );
  }

  #isSettled({ changing, changedAt }: Partition): boolean {
    return (
      changing === 0 && this.context.clock.elapsed() - changedAt >= this.tuning.current.settleSeconds * 1000
    );
  }

  #report(device: DeviceId, policy: number, partitions: number[]): void {
    if (partitions.length > 0)
      this.context.peer.announce('partition.suspect', { device, policy, partitions });
  }
}
