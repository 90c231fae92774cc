// This host's copy of the shared settings: read from DIR/etc, or fetched from a peer.
import { Users } from '#auth';
import {
  type FeatureLevel,
  FIRST_LEVEL,
  HEARTBEAT_MS,
  isFault,
  joinBus,
  LATEST_LEVEL,
  messageOf,
  Peer,
} from '#protocol';
import { CONF_FILE, type Files } from '#ring';
import { type Runtime, sleep, systemRandom } from '#runtime';
import {
  type Bundle,
  fetchBundle,
  keepingRootKeys,
  makeBundle,
  mergeRecovered,
  needsMerge,
  readSettings,
  type Settings,
  supersedes,
  unchanging,
  USERS_FILE,
  withUsers,
} from '#settings';
import { UsageError } from '../errors.js';
import { identityOf } from './connect.js';
import type { StoreDir } from './dir.js';
import { expectOwnBus, expectOwnDisks, isSameStore, storesOn } from './same-store.js';

export function noStore(dir: StoreDir): UsageError {
  return new UsageError(
    `There is no store in ${dir.root}. Make one with \`apus up\`, or name another with --dir.`,
  );
}

/**
 * The first version of a store's settings. Without a users file it has no users yet. A new store has no earlier release
 * to go back to, so it starts at the latest feature level.
 */
export function firstSettings(files: Files, level: FeatureLevel = LATEST_LEVEL): Settings {
  return readSettings(
    makeBundle(
      files.has(USERS_FILE) ? files : withUsers(files, Users.create(systemRandom)),
      undefined,
      level,
    ),
  );
}

/** This host's settings. A swift.conf and rings that were put into a bare DIR/etc become their first version. */
export async function loadSettings(dir: StoreDir): Promise<Settings | undefined> {
  const bundle = await dir.settings.load();
  if (bundle) return readSettings(bundle);
  if (!dir.settings.has(CONF_FILE)) return undefined;
  // The files may be those of an existing store, which only its operator may raise.
  await dir.settings.save(firstSettings(await dir.settings.handEdits(), FIRST_LEVEL).bundle);
  return loadSettings(dir);
}

/** Settings that came from a peer can be fetched again, so a DIR that does not take them stops nothing. */
function keepIfPossible(dir: StoreDir, { log }: Runtime, bundle: Bundle): Promise<void> {
  return dir.settings.save(bundle).catch((error: unknown) => {
    log.warn({ reason: messageOf(error) }, 'cannot keep newer settings');
  });
}

export class NoPeer extends UsageError {}

/** Fetches the settings from a peer, for a host that joins with an empty DIR. It keeps none that `disks` are not for. */
export async function fetchFirstSettings(
  dir: StoreDir,
  runtime: Runtime,
  disks: readonly string[] = [],
): Promise<Settings> {
  const peer = new Peer(runtime);
  try {
    const settings = readSettings(await fetchBundle(peer));
    await expectOwnDisks(disks, settings.topology, 'on this bus');
    await keepIfPossible(dir, runtime, settings.bundle);
    return settings;
  } catch (error) {
    if (!isFault(error, 'unreachable', 'timeout')) throw error;
    const advice = (await storesOn(disks)).some(Boolean)
      ? "Its disks are a store's: start a host that has the settings, or get them back with `apus recover`."
      : 'See `apus init`.';
    throw new NoPeer(`${dir.root} has no settings, and no process on the bus has any. ${advice}`);
  } finally {
    peer.close();
  }
}

const CATCH_UP_MS = 3000;

/** `own`, unless it or the running store's settings were recovered from disks, and the two have to be merged. */
export async function mergeIfRecovered(
  dir: StoreDir,
  runtime: Runtime,
  own: Settings,
  running: Bundle | undefined,
): Promise<Settings> {
  if (!running || !needsMerge(own.bundle, running)) return own;
  const merged = readSettings(mergeRecovered(own.bundle, running));
  runtime.log.warn('settings that were recovered from disks are merged with those of a host that survived');
  await keepIfPossible(dir, runtime, merged.bundle);
  return merged;
}

/** Asks every process, without becoming a member, since the one that answered first may be a stray. */
async function searchBus(dir: StoreDir, runtime: Runtime, own: Settings): Promise<Bundle | undefined> {
  const context = joinBus(runtime, unchanging(own.topology), identityOf([], null));
  try {
    await sleep(runtime.clock, HEARTBEAT_MS);
    return await expectOwnBus(dir, context, own);
  } finally {
    context.leave();
  }
}

/**
 * Takes a peer's settings if they are newer. A host that was away must not serve by old rings, or let in a user who has
 * been removed. It refuses a bus on which another store runs.
 */
export async function fetchNewerSettings(dir: StoreDir, runtime: Runtime, own: Settings): Promise<Settings> {
  const peer = new Peer(runtime);
  try {
    const first = await fetchBundle(peer, undefined, CATCH_UP_MS);
    const bundle = isSameStore(first, own) ? first : await searchBus(dir, runtime, own);
    const merged = await mergeIfRecovered(dir, runtime, own, bundle);
    if (!bundle || !supersedes(bundle, merged.bundle)) return merged;
    const theirs = readSettings(keepingRootKeys(bundle, own.bundle));
    await keepIfPossible(dir, runtime, theirs.bundle);
    return theirs;
  } catch (error) {
    if (!isFault(error)) throw error;
    return own;
  } finally {
    peer.close();
  }
}
