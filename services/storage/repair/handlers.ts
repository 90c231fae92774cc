// The calls that reconstructors make to a device: what it holds, whether a copy is durable, and what it may remove.
import { type Contents, holdingOf } from '#archive';
import { Placement } from '#objects';
import {
  type ActorContext,
  DIGEST_WINDOW,
  type FolderEntry,
  type Handlers,
  type ObjectKey,
  type repairCalls,
  type ReplyOf,
  type RequestOf,
  StoreError,
  type RepairStatus,
} from '#protocol';
import { forEachLimited } from '#runtime';
import { packedBytesOf } from '../backend.js';
import type { OpenUpload } from '../open-uploads.js';
import { type BatchRebuilds, readBatch, readPartitions } from './batches.js';
import type { DelegatedRebuilds } from './delegated-rebuilds.js';
import { covers, type Home, removable } from './guards.js';
import type { MountedDisk } from './mounted-disk.js';
import type { Partners } from './partners.js';

export interface RepairHost {
  context: ActorContext;
  uploads: ReadonlyMap<string, OpenUpload>;
  rebuilds: DelegatedRebuilds;
  batches: BatchRebuilds;
  partners: Partners;
  on<T>(device: string, work: (mount: MountedDisk) => Promise<T>): Promise<T>;
  witness(mount: MountedDisk): RepairStatus;
  relist(mount: MountedDisk, request: RequestOf<'repair.relist'>): Promise<ReplyOf<'repair.relist'>>;
}

const PARALLEL_STATS = 4;

/** The hashes of the objects that clients are uploading to a device. */
function beingUploaded({ uploads }: RepairHost, { device }: MountedDisk): Set<string> {
  const open = [...uploads.values()].filter(
    (upload) => upload.devices.includes(device) && !upload.caller.isBackground,
  );
  return new Set(open.map(({ key }) => key.hash));
}

/** The index that the device is the home of. Call it under the object's lock: a move is safe only if both its ends saw one topology. */
function homeUnder(
  { context }: RepairHost,
  mount: MountedDisk,
  key: ObjectKey,
  topologyVersion: number,
): Home {
  const topology = context.topology.current;
  if (topology.version !== topologyVersion) {
    throw new StoreError(
      'conflict',
      `${mount.localDevice.id} has settings ${topology.version}, not ${topologyVersion}`,
    );
  }
  const { primaries, coding } = new Placement(topology, key);
  const slot = primaries.findIndex(({ id }) => id === mount.localDevice.id);
  return slot < 0 ? undefined : coding.indexOf(slot);
}

function expectMount(mount: MountedDisk, id: string): void {
  if (mount.id !== id) throw new StoreError('conflict', `${mount.localDevice.id} has been away meanwhile`);
}

/** How long ago the newest of the object's entries arrived. One that has just gone counts as new. */
async function ageOf(
  { context }: RepairHost,
  { device }: MountedDisk,
  key: ObjectKey,
  contents: Contents,
): Promise<number> {
  let arrival = 0;
  for (const entry of [...contents.archives, contents.tombstone, contents.meta, contents.lost]) {
    if (!entry) continue;
    const stat = await device.backend.stat(key, entry);
    arrival = Math.max(arrival, stat?.arrivedAt ?? Infinity);
  }
  return arrival === 0 ? 0 : Math.max(0, Math.floor(context.clock.now() - arrival));
}

async function statObjects(
  host: RepairHost,
  mount: MountedDisk,
  request: RequestOf<'repair.look'>,
): Promise<FolderEntry[]> {
  const entries: FolderEntry[] = [];
  const busy = beingUploaded(host, mount);
  await forEachLimited(request.hashes, PARALLEL_STATS, async (hash) => {
    const key = { ...request.key, hash };
    const contents = await mount.device.objects.settledContents(key);
    const ageMs = await ageOf(host, mount, key, contents);
    const packedBytes = packedBytesOf(contents.archives);
    entries.push({ hash, holding: holdingOf(contents), busy: busy.has(hash), ageMs, packedBytes });
  });
  return entries;
}

async function confirm(
  host: RepairHost,
  mount: MountedDisk,
  request: RequestOf<'repair.confirm'>,
): Promise<void> {
  const { key, topologyVersion, version, meta, verify } = request;
  const { objects, reader } = mount.device;
  let home: Home;
  const contents = await objects.durableContents(key, (held) => {
    home = homeUnder(host, mount, key, topologyVersion);
    if (!covers(held, home, version, meta))
      throw new StoreError('gone', `${version ?? meta} on ${request.device}`);
  });
  if (meta && contents.meta) await reader.readMeta(key, contents.meta);
  const entry = contents.archives.find((held) => held.version === version && held.index === home);
  if (!entry || !verify) return;
  const archive = await reader.openArchive(key, entry);
  try {
    for (let segment = 0; segment < archive.segments; segment++)
      await reader.readSegment(key, archive, segment);
  } finally {
    archive.release();
  }
}

async function remove(
  host: RepairHost,
  mount: MountedDisk,
  request: RequestOf<'repair.remove'>,
): Promise<void> {
  const { key, topologyVersion, why, round, excused = [], floor } = request;
  if (why === 'reclaimed') {
    if (!round || round > mount.reclaimRecord.epochs.attended)
      throw new StoreError('conflict', `${request.device} is not part of this round of reclaim`);
    await mount.reclaimRecord.noteReclaim({
      reclaimed: round,
      excused: excused.map((id) => [id, '']),
      floor,
    });
    host.context.beat();
  }
  await mount.device.objects.remove(key, (contents) => {
    const entries = removable(contents, homeUnder(host, mount, key, topologyVersion), request);
    if (!entries || beingUploaded(host, mount).has(key.hash))
      throw new StoreError('contended', request.device);
    return entries;
  });
  await mount.inventory.pruneIfEmpty(key);
}

async function quarantine(
  host: RepairHost,
  mount: MountedDisk,
  request: RequestOf<'repair.quarantine'>,
): Promise<void> {
  const { key, topologyVersion, version, reason } = request;
  const { objects } = mount.device;
  const stillDamaged = async (): Promise<boolean> =>
    host.context.topology.current.version === topologyVersion;
  await objects.tidy(key);
  for (const entry of (await objects.contents(key)).archives) {
    if (entry.version === version)
      await objects.quarantine(key, entry, { reason, name: null, stillDamaged, forgetsVersion: true });
  }
  await objects.remove(key, ({ lost }) => (lost?.version === version ? [lost] : []));
}

/**
 * Joins a reclaim epoch, and returns the objects whose tombstones or metadata this device still needs. Every policy is
 * searched, because a tombstone under one also hides the archives of another while a container migrates.
 */
async function attend(
  host: RepairHost,
  mount: MountedDisk,
  request: RequestOf<'repair.attend'>,
): Promise<string[]> {
  expectMount(mount, request.mount);
  const topology = host.context.topology.current;
  const held = new Set<string>();
  const uploading = new Set([...host.uploads.values()].map(({ key }) => key.hash));
  for (const [hash, version, tombstone] of request.marks) {
    if (uploading.has(hash) || host.batches.isRebuilding(hash)) held.add(hash);
    for (const { index: policy } of topology.policies) {
      const key = { policy, partition: topology.ring(policy).partitionOf(hash), hash };
      if (!mount.inventory.find(key)) continue;
      const { archives, meta } = await mount.device.objects.settledContents(key);
      // Metadata that a migration has carried over is no longer needed where it came from.
      const reach = meta && meta.version >= version ? (tombstone ?? '') : version;
      if (archives.some((entry) => entry.version <= reach)) held.add(hash);
    }
  }
  await mount.reclaimRecord.attend(request.round);
  return [...held];
}

export function repairHandlers(host: RepairHost): Handlers<typeof repairCalls> {
  const step =
    <R extends { device: string }>(
      work: (host: RepairHost, mount: MountedDisk, request: R) => Promise<void>,
    ) =>
    (request: R): Promise<Record<string, never>> =>
      host.on(request.device, (mount) => work(host, mount, request).then(() => ({})));

  return {
    'repair.digests': ({ device, policy, from }) =>
      host.on(device, async (mount) => {
        const partitions = mount.inventory.under(policy);
        const digests: ReplyOf<'repair.digests'>['digests'] = [];
        for (let number = from; number < from + DIGEST_WINDOW && digests.length < partitions.size; number++) {
          const partition = partitions.get(number);
          if (partition) digests.push([number, partition.digest ?? null]);
        }
        return { witness: host.witness(mount), digests, total: partitions.size };
      }),
    'repair.digest': ({ device, key, recheck }) =>
      host.on(device, async (mount) => ({
        witness: host.witness(mount),
        digest: await mount.inventory.digest(key, recheck),
      })),
    'repair.suffixes': ({ device, key }) =>
      host.on(device, async (mount) => ({
        witness: host.witness(mount),
        digests: [...(await mount.inventory.suffixes(key))],
      })),
    'repair.list': ({ device, key, suffixes }) =>
      host.on(device, async (mount) => {
        const held = await mount.inventory.list(key, suffixes);
        const busy = beingUploaded(host, mount);
        return {
          witness: host.witness(mount),
          entries: held.map((object) => ({ ...object, busy: busy.has(object.hash), ageMs: 0 })),
        };
      }),
    'repair.look': (request) =>
      host.on(request.device, async (mount) => ({
        witness: host.witness(mount),
        entries: await statObjects(host, mount, request),
      })),
    'repair.partners': ({ device }) => ({ heard: host.partners.heardBy(device) }),
    'repair.relist': (request) => host.on(request.device, (mount) => host.relist(mount, request)),
    'repair.marks': ({ device, key, kind }) =>
      host.on(device, async ({ device: { objects, reader } }) => {
        const entry = (await objects.settledContents(key))[kind];
        if (!entry) throw new StoreError('gone', `the ${kind} on ${device}`);
        return kind === 'meta'
          ? { meta: await reader.readMeta(key, entry) }
          : { tombstone: await reader.readTombstone(key, entry) };
      }),
    'repair.errand': (request, caller) => host.rebuilds.step(request, caller),
    'repair.read': (request) => host.on(request.device, ({ device }) => readBatch(device, request)),
    'repair.batch': (request, { txn }) =>
      host.on(request.device, (mount) => host.batches.run(mount, request, txn)),
    'repair.packs': (request) => host.on(request.device, ({ device }) => readPartitions(device, request)),
    'repair.refill': (request, { txn }) =>
      host.on(request.device, async (mount) => ({
        ...(await host.batches.refill(mount, request, txn)),
        witness: host.witness(mount),
      })),
    'repair.confirm': step(confirm),
    'repair.remove': step(remove),
    'repair.quarantine': step(quarantine),
    'repair.attend': (request) =>
      host.on(request.device, async (mount) => ({ held: await attend(host, mount, request) })),
    'repair.admit': step<RequestOf<'repair.admit'>>(async ({ context }, mount, request) => {
      const { losses } = mount.localDevice;
      expectMount(mount, request.mount);
      if (context.topology.current.version !== request.topologyVersion)
        throw new StoreError('conflict', `${request.device} has other settings`);
      await mount.reclaimRecord.attend(request.round);
      await mount.localDevice.setFilled(true, mount.generation, losses);
    }),
  };
}
