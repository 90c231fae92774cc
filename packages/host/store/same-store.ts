// Makes sure that a host's DIR, its disks and the processes on its bus are all of one store. A host of another store
// would answer for devices of the same names, and mislead the commands of both stores.
import { readLabel } from '#archive';
import { RealDisk } from '#disk';
import type { ActorContext, Heartbeat } from '#protocol';
import { CONF_FILE, Topology } from '#ring';
import { systemClock, within } from '#runtime';
import { type Bundle, fetchBundle, sameBytes, type Settings } from '#settings';
import { StartRefusal } from '../errors.js';
import type { StoreDir } from './dir.js';

const ANSWER_MS = 3000;
/** A slower disk does not hold up the start. If it is another store's, its device stays down and says so. */
const DISK_TIMEOUT_MS = 1500;

/** The salt is in swift.conf, so the rings need parsing only if that differs. */
export function isSameStore({ files, version }: Bundle, own: Settings): boolean {
  if (sameBytes(files.get(CONF_FILE), own.bundle.files.get(CONF_FILE))) return true;
  return Topology.parse(files, version).storeId === own.topology.storeId;
}

/**
 * The settings of a running process of this store, the newest first, or undefined if no process answers. It throws if
 * all that answer are of another store, and one of them has priority.
 * One stray process among the store's own refuses nothing.
 */
export async function expectOwnBus(
  dir: StoreDir,
  { peer, directory }: ActorContext,
  own: Settings,
  hasPriority: (beat: Heartbeat) => boolean = () => true,
): Promise<Bundle | undefined> {
  const beats = directory.members().map(({ beat }) => beat);
  let foreign: Heartbeat | undefined;
  for (const beat of beats.sort((a, b) => b.topologyVersion - a.topologyVersion)) {
    if (beat.address === peer.address) continue;
    const bundle = await fetchBundle(peer, beat.address, ANSWER_MS).catch(() => undefined);
    if (bundle && isSameStore(bundle, own)) return bundle;
    if (bundle && hasPriority(beat)) foreign = beat;
  }
  if (!foreign) return undefined;
  throw new StartRefusal(
    `${dir.root} belongs to another store than the one on this bus, which process ${foreign.pid} on ${foreign.host} runs. ` +
      'Give each store a bus or a NATS account of its own. To join that store, use an empty --dir and do not run `apus init`.',
  );
}

/** The store that each folder's label names. It is undefined for one without a label, and for one that cannot be read. */
export function storesOn(folders: readonly string[]): Promise<(string | undefined)[]> {
  return Promise.all(
    folders.map((folder) =>
      within(systemClock, DISK_TIMEOUT_MS, readLabel(new RealDisk(folder))).then(
        (label) => label?.store,
        () => undefined,
      ),
    ),
  );
}

/**
 * Refuses a host whose labelled disks are all of another store than `source`, which says where the settings are from.
 * One wrong disk among the store's own only stays down, so that it cannot keep the others out of service.
 */
export async function expectOwnDisks(
  folders: readonly string[],
  { storeId }: Topology,
  source: string,
): Promise<void> {
  const stores = await storesOn(folders);
  const foreign = folders.find((_, at) => stores[at] !== undefined);
  if (!foreign || stores.includes(storeId)) return;
  throw new StartRefusal(
    `The disk ${foreign} belongs to another store than the one ${source}, and was left as it is. ` +
      "Check --device, --dir and --nats. If that disk's own settings are lost, see `apus recover`.",
  );
}
