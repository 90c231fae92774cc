// How a command changes the settings of a running store. Of two changes that race, one wins and the other is made again
// on top of it.
import { type ActorContext, type Heartbeat, messageOf, type SettingsVersion, StoreError } from '#protocol';
import type { Files } from '#ring';
import { sleep } from '#runtime';
import { type Bundle, includes, isNewer, LaterLevelError } from './bundle.js';
import { fetchBundle } from './replicator.js';
import { readSettings, revise, type Revision, type Settings } from './settings.js';

export interface Published {
  settings: Settings;
  /** False when the change left the level and every file as they were. */
  changed: boolean;
  /** The processes that did not confirm. They fetch it when they can. */
  behind: Heartbeat[];
}

export type Change = (files: Files, current: Settings) => Files | Promise<Files>;

const MAX_ATTEMPTS = 20;
const ANSWER_MS = 3000;

/**
 * The order in which a change is offered, which is the same for every command. Storage processes come first, since the
 * ring tells whether all of them are known.
 */
function processesInOrder(context: ActorContext): Heartbeat[] {
  const rank = (beat: Heartbeat): string => (beat.queue ? `0${beat.queue}` : `1${beat.address}`);
  const beats = context.directory.members().map(({ beat }) => beat);
  return beats.sort((a, b) => (rank(a) < rank(b) ? -1 : 1));
}

/** The newest of `own` and what the running processes hold. */
export async function newestSettings(context: ActorContext, own: Settings): Promise<Settings> {
  const processes = processesInOrder(context).sort((a, b) => b.topologyVersion - a.topologyVersion);
  for (const { address, topologyVersion } of processes) {
    if (topologyVersion < own.bundle.version) break;
    const bundle = await fetchBundle(context.peer, address, ANSWER_MS).catch((error: unknown) => {
      if (error instanceof LaterLevelError) throw error;
    });
    if (!bundle || bundle.level < own.bundle.level) continue;
    if (!isNewer(bundle, own.bundle)) break;
    const settings = readSettings(bundle);
    if (settings.topology.storeId === own.topology.storeId) return settings;
  }
  return own;
}

/**
 * Offers a bundle to every process. The first to answer decides between rival changes. Gives the processes that did not
 * confirm, or undefined if a rival won.
 */
async function offer(context: ActorContext, { bytes }: Bundle): Promise<Heartbeat[] | undefined> {
  const ask = ({ address }: Heartbeat): Promise<boolean | undefined> =>
    context.peer.call({ address }, 'settings.offer', { bytes }, { timeoutMs: ANSWER_MS }).then(
      ({ accepted }) => accepted,
      (error: unknown) => {
        context.log.debug({ reason: messageOf(error) }, 'an offer was not answered');
        return undefined;
      },
    );
  const processes = processesInOrder(context);
  for (const [position, member] of processes.entries()) {
    const accepted = await ask(member);
    if (accepted === undefined) continue;
    if (!accepted) return undefined;
    const rest = processes.slice(position + 1);
    const answers = await Promise.all(rest.map(ask));
    return [...processes.slice(0, position), ...rest.filter((_, index) => !answers[index])];
  }
  if (processes.length > 0) throw new StoreError('in-doubt', 'the new settings');
  return [];
}

/**
 * Applies `change` to the newest settings and hands the result to every running process. When another change
 * wins the race, `change` runs again on top of it. `announced` is the last version that is known to exist.
 */
export async function publishChange(
  context: ActorContext,
  own: Settings,
  change: Change,
  options: Revision & { announced?: SettingsVersion } = {},
): Promise<Published> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const base = await newestSettings(context, own);
    const { announced } = options;
    if (announced && announced.version > base.bundle.version && !includes(base.bundle, announced)) {
      throw new StoreError(
        'unreachable',
        `version ${announced.version} of the settings, which this host lacks`,
      );
    }
    const settings = await revise(base, await change(base.bundle.files, base), options);
    if (settings === base) return { settings, changed: false, behind: [] };
    const behind = await offer(context, settings.bundle);
    if (behind) return { settings, changed: true, behind };
    await sleep(context.clock, 50 * attempt * context.random.fraction());
  }
  throw new StoreError('contended', 'the settings');
}
