import { type ActorContext, HEARTBEAT_MS, messageOf, type Peer, type Stamp, StoreError } from '#protocol';
import { type Cancel, every, KeyedLock, type Service } from '#runtime';
import { type Bundle, includes, isNewer, parseBundle } from './bundle.js';
import { type LiveSettings, type Prepare, readSettings } from './settings.js';

/** Where a host keeps its bundle. */
export interface Shelf {
  /** Durable when it returns. A bundle that is not newer than the one there is ignored. */
  save(bundle: Bundle): Promise<void>;
  /** The bundle, if another process may have saved one since the last call. */
  loadIfChanged(): Promise<Bundle | undefined>;
}

const KEEPER_ROLE = 'settings';
const ANNOUNCE_MS = 10_000;

export async function fetchBundle(peer: Peer, address?: string, timeoutMs?: number): Promise<Bundle> {
  const to = address ? { address } : { role: KEEPER_ROLE };
  const { bytes } = await peer.call(to, 'settings.fetch', {}, { timeoutMs });
  return parseBundle(bytes, 'the settings from another process');
}

/** Keeps one process's settings as new as anybody's, and hands them to those who are behind. */
export function keepSettings(
  context: ActorContext,
  live: LiveSettings,
  shelf: Shelf,
  prepare?: Prepare,
): Service {
  const { peer, clock, log, directory } = context;
  const turns = new KeyedLock();
  const held = (): Bundle => live.current.bundle;
  const announce = (): void => peer.announce('settings.held', { version: held().version, hash: held().hash });

  async function adopt(bundle: Bundle): Promise<void> {
    const settings = readSettings(bundle);
    if (settings.topology.storeId !== live.current.topology.storeId) {
      throw new StoreError('conflict', 'settings of another store on this bus');
    }
    await prepare?.(settings.topology);
    // A full disk must not keep a revoked key alive, so the settings apply even if they cannot be kept.
    await shelf.save(settings.bundle).finally(() => {
      live.set(settings);
      log.info({ version: held().version }, 'new settings are in force');
      context.beat();
    });
  }

  let looking = false;
  let lastProblem = '';
  function catchUp(find: () => Promise<Bundle | undefined>): void {
    if (looking) return;
    looking = true;
    const take = async (bundle: Bundle | undefined): Promise<void> => {
      if (!bundle || !isNewer(bundle, held())) return;
      if (!includes(bundle, held())) log.warn('two sides of a split changed the settings; ours are replaced');
      await adopt(bundle);
    };
    find()
      .then((bundle) => turns.run('', () => take(bundle)))
      .catch((error: unknown) => {
        if (messageOf(error) === lastProblem) return;
        log.warn({ reason: (lastProblem = messageOf(error)) }, 'cannot take newer settings');
      })
      .finally(() => (looking = false));
  }

  function lookAround(): Promise<Bundle | undefined> {
    const ahead = directory.members().filter(({ beat }) => beat.topologyVersion > held().version);
    const member = ahead[Math.floor(context.random.fraction() * ahead.length)];
    return member ? fetchBundle(peer, member.beat.address) : shelf.loadIfChanged();
  }

  const running: Cancel[] = [
    peer.serve({
      'settings.fetch': () => ({ bytes: held().bytes }),
      'settings.offer': ({ bytes }) =>
        turns.run('', async () => {
          const bundle = parseBundle(bytes, 'the offered settings');
          if (includes(held(), bundle)) return { accepted: true };
          if (!includes(bundle, held())) return { accepted: false };
          await adopt(bundle);
          return { accepted: true };
        }),
    }),
    peer.join(KEEPER_ROLE),
    peer.listen('settings.held', (stamp: Stamp, from) => {
      if (isNewer(stamp, held())) catchUp(() => fetchBundle(peer, from));
    }),
    every(clock, HEARTBEAT_MS, () => catchUp(lookAround)),
    every(clock, ANNOUNCE_MS, announce),
  ];
  return {
    async stop() {
      for (const cancel of running) cancel();
      await turns.run('', async () => {});
    },
  };
}
