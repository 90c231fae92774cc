// Finds the objects that are left in the old policy by reading the devices' folders, since a listing may lack some.
import { newestIn } from '#archive';
import type { ObjectKey, ObjectName, PartitionKey } from '#protocol';
import { callDevice, type Scan } from '#repair';
import type { Device } from '#ring';
import { forEachLimited } from '#runtime';
import type { Move } from './phases.js';

const PAGE_FOLDERS = 256;
const PARALLEL_LOOKUPS = 16;

/** A disk that was taken out of the store cannot be waited for. Any other disk might hold the only trace of a write. */
const devicesToAsk = ({ topology, devices, context }: Scan): Device[] =>
  devices.filter(({ id }) => topology.device(id) ?? context.directory.liveness(id) === 'good');

/**
 * The partitions that hold anything, in the window of digests that begins at `from`, each with the devices that
 * hold it.
 */
export async function partitionsIn(scan: Scan, policy: number, from: number): Promise<Map<number, Device[]>> {
  const partitions = new Map<number, Device[]>();
  const { topology } = scan;
  const inRing = new Set(
    [topology.ring(policy), topology.previousRing(policy)].flatMap(
      (ring) => ring?.devices.map(({ id }) => id) ?? [],
    ),
  );
  await Promise.all(
    devicesToAsk(scan)
      .filter(({ id }) => inRing.has(id))
      .map(async (device) => {
        const { digests } = await callDevice(scan, device, 'repair.digests', { policy, from });
        for (const [partition] of digests)
          partitions.set(partition, [...(partitions.get(partition) ?? []), device]);
      }),
  );
  return partitions;
}

async function pagesOf(
  scan: Scan,
  key: PartitionKey,
  devices: readonly Device[],
): Promise<(string[] | null)[]> {
  const replies = await Promise.all(
    devices.map((device) => callDevice(scan, device, 'repair.suffixes', { key })),
  );
  const sizes = [...new Map(replies.flatMap(({ digests }) => digests))];
  if (sizes.reduce((sum, [, { folders }]) => sum + folders, 0) <= PAGE_FOLDERS) return [null];
  const pages: string[][] = [];
  let room = 0;
  for (const [suffix, { folders }] of sizes) {
    if (room <= 0) {
      pages.push([]);
      room = PAGE_FOLDERS;
    }
    pages.at(-1)!.push(suffix);
    room -= folders;
  }
  return pages;
}

async function nameOn(scan: Scan, device: Device, key: ObjectKey): Promise<ObjectName | undefined> {
  const { records, meta, holding } = await callDevice(scan, device, 'object.look', {
    key,
    eager: false,
    unscreened: true,
  });
  const name = records[0]?.object.name ?? meta?.name;
  if (name || !holding.tombstone) return name;
  return (
    (await callDevice(scan, device, 'repair.marks', { key, kind: 'tombstone' })).tombstone?.name ?? undefined
  );
}

/** A damaged tombstone has lost its name. It matters only if the new policy has the object, and so the name. */
async function nameOf(
  scan: Scan,
  key: ObjectKey,
  holders: readonly Device[],
  { to }: Move,
): Promise<ObjectName | undefined> {
  const ring = scan.topology.ring(to);
  const twin = { policy: to, partition: ring.partitionOf(key.hash), hash: key.hash };
  const homes = scan.topology.ring(key.policy).primaries(key.partition);
  // The primaries are asked too, in case repair has carried the files there since they were listed.
  for (const device of [...holders, ...homes]) {
    const name = await nameOn(scan, device, key);
    if (name) return name;
  }
  for (const device of ring.primaries(twin.partition)) {
    const name = await nameOn(scan, device, twin);
    if (name) return name;
  }
  return undefined;
}

/**
 * The names, of whatever container, that have any file in a partition of the old policy. It fails rather than
 * miss one.
 */
export async function* namesIn(
  scan: Scan,
  move: Move,
  partition: number,
  holders: readonly Device[],
): AsyncGenerator<ObjectName[], void> {
  const key = { policy: move.from, partition };
  const all = [...holders, ...scan.topology.ring(move.from).primaries(partition)];
  const devices = devicesToAsk(scan).filter(({ id }) => all.some((device) => device.id === id));
  for (const suffixes of await pagesOf(scan, key, devices)) {
    const byHash = new Map<string, Device[]>();
    await Promise.all(
      devices.map(async (device) => {
        const { entries } = await callDevice(scan, device, 'repair.list', { key, suffixes });
        for (const { hash, holding } of entries)
          if (newestIn(holding) !== '') byHash.set(hash, [...(byHash.get(hash) ?? []), device]);
      }),
    );
    const names: ObjectName[] = [];
    await forEachLimited(byHash, PARALLEL_LOOKUPS, async ([hash, seenOn]) => {
      const name = await nameOf(scan, { ...key, hash }, seenOn, move);
      if (name) names.push(name);
    });
    yield names;
  }
}
