import { type Contents, holdingOf, objectFolder } from '#archive';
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
  type Witness,
} from '#protocol';
import { forEachLimited } from '#runtime';
import type { IncomingUpload } from '../reception.js';
import type { Errands } from './errands.js';
import { covers, type Home, removable } from './guards.js';
import type { Mount } from './mount.js';
import type { Partners } from './partners.js';

export interface RepairHost {
  context: ActorContext;
  uploads: ReadonlyMap<string, IncomingUpload>;
  errands: Errands;
  partners: Partners;
  on<T>(device: string, work: (mount: Mount) => Promise<T>): Promise<T>;
  witness(mount: Mount): Witness;
  relist(mount: Mount, request: RequestOf<'repair.relist'>): Promise<ReplyOf<'repair.relist'>>;
}

const PARALLEL_LOOKS = 4;

/** The objects that clients are uploading to a device. */
function arriving({ uploads }: RepairHost, { device }: Mount): Set<string> {
  const open = [...uploads.values()].filter(
    ({ shelf, caller }) => shelf === device.shelf && !caller.isBackground,
  );
  return new Set(open.map(({ key }) => key.hash));
}

/** Call it under the object's lock: a move is safe only if both its ends saw one topology. */
function homeUnder({ context }: RepairHost, mount: Mount, key: ObjectKey, topologyVersion: number): Home {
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

function expectMount(mount: Mount, id: string): void {
  if (mount.id !== id) throw new StoreError('conflict', `${mount.localDevice.id} has been away meanwhile`);
}

async function ageOf(
  { context }: RepairHost,
  { localDevice }: Mount,
  key: ObjectKey,
  contents: Contents,
): Promise<number> {
  let arrival = 0;
  for (const file of [...contents.archives, contents.tombstone, contents.meta, contents.lost]) {
    const stat = file && (await localDevice.disk.stat(`${objectFolder(key)}/${file.name}`));
    if (file) arrival = Math.max(arrival, stat?.modified ?? Infinity);
  }
  return arrival === 0 ? 0 : Math.max(0, Math.floor(context.clock.now() - arrival));
}

async function look(
  host: RepairHost,
  mount: Mount,
  request: RequestOf<'repair.look'>,
): Promise<FolderEntry[]> {
  const entries: FolderEntry[] = [];
  const busy = arriving(host, mount);
  await forEachLimited(request.hashes, PARALLEL_LOOKS, async (hash) => {
    const key = { ...request.key, hash };
    const contents = await mount.device.shelf.settled(key);
    const ageMs = await ageOf(host, mount, key, contents);
    entries.push({ hash, holding: holdingOf(contents), busy: busy.has(hash), ageMs });
  });
  return entries;
}

async function confirm(host: RepairHost, mount: Mount, request: RequestOf<'repair.confirm'>): Promise<void> {
  const { key, topologyVersion, version, meta, verify } = request;
  const { shelf, reader } = mount.device;
  let home: Home;
  const contents = await shelf.secure(key, (held) => {
    home = homeUnder(host, mount, key, topologyVersion);
    if (!covers(held, home, version, meta))
      throw new StoreError('gone', `${version ?? meta} on ${request.device}`);
  });
  if (meta && contents.meta) await reader.readMeta(key, contents.meta);
  const file = contents.archives.find((held) => held.version === version && held.index === home);
  if (!file || !verify) return;
  const archive = await reader.openArchive(key, file);
  try {
    for (let segment = 0; segment < archive.segments; segment++)
      await reader.readSegment(key, archive, segment);
  } finally {
    archive.release();
  }
}

async function remove(host: RepairHost, mount: Mount, request: RequestOf<'repair.remove'>): Promise<void> {
  const { key, topologyVersion, why, round, excused = [], floor } = request;
  if (why === 'reclaimed') {
    if (!round || round > mount.attendance.rounds.attended)
      throw new StoreError('conflict', `${request.device} is not part of this round of reclaim`);
    await mount.attendance.reclaim({ reclaimed: round, excused: excused.map((id) => [id, '']), floor });
    host.context.beat();
  }
  await mount.device.shelf.remove(key, (contents) => {
    const files = removable(contents, homeUnder(host, mount, key, topologyVersion), request);
    if (!files || arriving(host, mount).has(key.hash)) throw new StoreError('contended', request.device);
    return files;
  });
  await mount.inventory.pruneIfEmpty(key);
}

async function quarantine(
  host: RepairHost,
  mount: Mount,
  request: RequestOf<'repair.quarantine'>,
): Promise<void> {
  const { key, topologyVersion, version, reason } = request;
  const { shelf } = mount.device;
  const stillDamaged = async (): Promise<boolean> =>
    host.context.topology.current.version === topologyVersion;
  await shelf.tidy(key);
  for (const file of (await shelf.contents(key)).archives) {
    // As if uncommitted, since a `.lost` mark would keep the version alive.
    if (file.version === version)
      await shelf.quarantine(key, { ...file, durable: false }, { reason, name: null, stillDamaged });
  }
  await shelf.remove(key, ({ lost }) => (lost?.version === version ? [lost] : []));
}

/** A tombstone under one policy also hides the archives of another while a container migrates. */
async function attend(
  host: RepairHost,
  mount: Mount,
  request: RequestOf<'repair.attend'>,
): Promise<string[]> {
  expectMount(mount, request.mount);
  const topology = host.context.topology.current;
  const held = new Set<string>();
  const uploading = new Set([...host.uploads.values()].map(({ key }) => key.hash));
  for (const [hash, version, tombstone] of request.marks) {
    if (uploading.has(hash)) held.add(hash);
    for (const { index: policy } of topology.policies) {
      const key = { policy, partition: topology.ring(policy).partitionOf(hash), hash };
      if (!mount.inventory.find(key)) continue;
      const { archives, meta } = await mount.device.shelf.settled(key);
      // Metadata that a migration has carried over is no longer needed where it came from.
      const reach = meta && meta.version >= version ? (tombstone ?? '') : version;
      if (archives.some((file) => file.version <= reach)) held.add(hash);
    }
  }
  await mount.attendance.attend(request.round);
  return [...held];
}

export function repairHandlers(host: RepairHost): Handlers<typeof repairCalls> {
  const step =
    <R extends { device: string }>(work: (host: RepairHost, mount: Mount, request: R) => Promise<void>) =>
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
        const holdings = await mount.inventory.list(key, suffixes);
        const busy = arriving(host, mount);
        return {
          witness: host.witness(mount),
          entries: [...holdings].map(([hash, holding]) => ({
            hash,
            holding,
            busy: busy.has(hash),
            ageMs: 0,
          })),
        };
      }),
    'repair.look': (request) =>
      host.on(request.device, async (mount) => ({
        witness: host.witness(mount),
        entries: await look(host, mount, request),
      })),
    'repair.partners': ({ device }) => ({ heard: host.partners.heardBy(device) }),
    'repair.relist': (request) => host.on(request.device, (mount) => host.relist(mount, request)),
    'repair.marks': ({ device, key, kind }) =>
      host.on(device, async ({ device: { shelf, reader } }) => {
        const file = (await shelf.settled(key))[kind];
        if (!file) throw new StoreError('gone', `the ${kind} on ${device}`);
        return kind === 'meta'
          ? { meta: await reader.readMeta(key, file) }
          : { tombstone: await reader.readTombstone(key, file) };
      }),
    'repair.errand': (request, caller) => host.errands.step(request, caller),
    'repair.confirm': step(confirm),
    'repair.remove': step(remove),
    'repair.quarantine': step(quarantine),
    'repair.attend': (request) =>
      host.on(request.device, async (mount) => ({ held: await attend(host, mount, request) })),
    'repair.admit': step<RequestOf<'repair.admit'>>(async ({ context }, mount, request) => {
      expectMount(mount, request.mount);
      if (context.topology.current.version !== request.topologyVersion)
        throw new StoreError('conflict', `${request.device} has other settings`);
      await mount.attendance.attend(request.round);
      await mount.localDevice.setFilled(true, mount.generation);
    }),
  };
}
