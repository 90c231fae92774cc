// Replicates the settings between processes. Each takes a newer bundle when it is offered one, hears of one, or finds
// one on its host's disk.
import {
  type ActorContext,
  HEARTBEAT_MS,
  messageOf,
  type Peer,
  type SettingsVersion,
  StoreError,
} from '#protocol';
import { type Cancel, every, KeyedLock, type Service, sleep } from '#runtime';
import { type Bundle, includes, isNewer, overtake, parseBundle } from './bundle.js';
import { mergeRecovered, needsMerge } from './recovered.js';
import { keepingRootKeys } from './root-keys.js';
import { type LiveSettings, type Prepare, readSettings, type Settings } from './settings.js';

/** Where a host keeps its bundle. */
export interface BundleStore {
  /** Durable when it returns. A bundle that is not newer than the one there is ignored. */
  save(bundle: Bundle): Promise<void>;
  /** The bundle, if another process may have saved one since the last call. */
  loadIfChanged(): Promise<Bundle | undefined>;
}

const SETTINGS_ROLE = 'settings';
const ANNOUNCE_MS = 10_000;
/** How long new settings wait for the disk before they apply without it. */
const SAVE_WAIT_MS = 2000;
const SAVE_AGAIN_MS = 2000;

export async function fetchBundle(peer: Peer, address?: string, timeoutMs?: number): Promise<Bundle> {
  const to = address ? { address } : { role: SETTINGS_ROLE };
  const { bytes } = await peer.call(to, 'settings.fetch', {}, { timeoutMs });
  return parseBundle(bytes, 'the settings from another process');
}

/** Keeps one process's settings as new as anybody's, and hands them to those who are behind. */
export function replicateSettings(
  context: ActorContext,
  live: LiveSettings,
  store: BundleStore,
  prepare?: Prepare,
): Service {
  const { peer, clock, log, directory } = context;
  const lock = new KeyedLock();
  const held = (): Bundle => live.current.bundle;
  const announce = (): void => peer.announce('settings.held', { version: held().version, hash: held().hash });

  let lastProblem = '';
  function warnOnce(error: unknown, message: string): void {
    const reason = messageOf(error);
    if (reason !== lastProblem) log.warn({ reason }, message);
    lastProblem = reason;
  }

  /** The last bundle that could not be saved, until it or a newer one has been. */
  let unsaved: Bundle | undefined;
  async function save(bundle: Bundle): Promise<void> {
    const wasRefused = unsaved === bundle;
    unsaved = undefined;
    try {
      await store.save(bundle);
      if (wasRefused) log.info({ version: bundle.version }, 'the settings in force are on disk now');
    } catch (error) {
      if (!isNewer(held(), bundle)) unsaved = bundle;
      warnOnce(error, 'the settings in force are not on disk yet');
      throw error;
    }
  }

  function readOwnStore(bundle: Bundle): Settings {
    const settings = readSettings(bundle);
    if (settings.topology.storeId !== live.current.topology.storeId) {
      throw new StoreError('conflict', 'settings of another store on this bus');
    }
    return settings;
  }

  /** Ends when the bundle is in force. `saved` ends when it is on disk as well. */
  async function adopt(bundle: Bundle): Promise<{ saved: Promise<void> }> {
    const settings = readOwnStore(bundle);
    await prepare?.(settings.topology);
    // A full or frozen disk must not keep a revoked key alive, so the settings apply even if they cannot be kept.
    const saved = save(settings.bundle);
    const settled = new AbortController();
    void saved.catch(() => {}).then(() => settled.abort());
    await sleep(clock, SAVE_WAIT_MS, settled.signal);
    const { level } = settings.bundle;
    if (level > held().level) log.info({ featureLevel: level }, 'the feature level is raised');
    live.set(settings);
    log.info({ version: held().version }, 'new settings are in force');
    context.beat();
    return { saved };
  }

  /** The disk and the peers are asked apart, so that a disk that hangs does not hide what the peers hold. */
  const asking = new Set<'disk' | 'peer'>();
  function catchUp(source: 'disk' | 'peer', find: () => Promise<Bundle | undefined>): void {
    if (asking.has(source)) return;
    asking.add(source);
    const take = async (bundle: Bundle): Promise<void> => {
      if (!isNewer(bundle, held())) return;
      if (needsMerge(held(), bundle)) {
        const merged = mergeRecovered(held(), readOwnStore(bundle).bundle);
        log.warn('settings that were recovered from disks are merged with those of a host that survived');
        await adopt(merged);
        return;
      }
      if (bundle.level < held().level) {
        const rival = readOwnStore(bundle).bundle;
        log.warn(
          'the other side of a split changed the settings at a lower feature level; theirs are replaced',
        );
        await adopt(overtake(held(), rival));
        return;
      }
      if (!includes(bundle, held())) log.warn('two sides of a split changed the settings; ours are replaced');
      await adopt(keepingRootKeys(bundle, held()));
    };
    find()
      .then((bundle) => bundle && lock.run('', () => take(bundle)))
      .catch((error: unknown) => warnOnce(error, 'cannot take newer settings'))
      .finally(() => asking.delete(source));
  }

  function pollForNewer(): void {
    const ahead = directory.members().filter(({ beat }) => beat.topologyVersion > held().version);
    const member = ahead[Math.floor(context.random.fraction() * ahead.length)];
    if (member) catchUp('peer', () => fetchBundle(peer, member.beat.address));
    else catchUp('disk', () => store.loadIfChanged());
  }

  const running: Cancel[] = [
    peer.serve({
      'settings.fetch': () => ({ bytes: held().bytes }),
      'settings.offer': async ({ bytes }) => {
        const bundle = parseBundle(bytes, 'the offered settings');
        const taken = await lock.run('', async () => {
          if (includes(held(), bundle)) return { saved: undefined };
          if (needsMerge(held(), bundle)) return undefined;
          return includes(bundle, held()) && bundle.level >= held().level ? adopt(bundle) : undefined;
        });
        await taken?.saved;
        return { accepted: taken !== undefined };
      },
    }),
    peer.join(SETTINGS_ROLE),
    peer.listen('settings.held', (stamp: SettingsVersion, from) => {
      if (isNewer(stamp, held())) catchUp('peer', () => fetchBundle(peer, from));
    }),
    every(clock, HEARTBEAT_MS, pollForNewer),
    every(clock, ANNOUNCE_MS, announce),
    every(clock, SAVE_AGAIN_MS, () => {
      // `save` has logged the failure, and the next tick tries again.
      if (unsaved) save(unsaved).catch(() => {});
    }),
  ];
  return {
    async stop() {
      for (const cancel of running) cancel();
      await lock.run('', async () => {});
    },
  };
}
