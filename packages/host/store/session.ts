// Lets a short command join a running store's bus, with the newest settings and a directory of its processes.
import { NatsBus } from '#bus';
import { type ActorContext, HEARTBEAT_MS, joinBus, messageOf } from '#protocol';
import { type Logger, sleep } from '#runtime';
import { LiveSettings, newestSettings, type Settings } from '#settings';
import { UsageError } from '../errors.js';
import { openLog } from '../log.js';
import { natsOptions, readAccess } from '../nats/access.js';
import { unlessForbidden } from '../nats/violations.js';
import { type HostConfig, readCommandConfig } from './config.js';
import { awaitOwners, identityOf, realRuntime } from './connect.js';
import { StoreDir } from './dir.js';
import { fetchFirstSettings, loadSettings, mergeIfRecovered, noStore } from './local-settings.js';
import { loadPlugIns } from './plug-ins.js';
import { expectOwnBus } from './same-store.js';

/** A short command's connection to a running store. */
export interface StoreSession {
  dir: StoreDir;
  config: HostConfig;
  bus: NatsBus;
  /** Its directory knows the processes that answered. */
  context: ActorContext;
  /** The newest settings at the time of joining. */
  settings: Settings;
}

/** The store's bus does not answer, or this host knows of none. */
export class NotRunning extends UsageError {
  /** `alone` is true when no other host can be running this store. */
  constructor(
    message: string,
    readonly alone: boolean,
  ) {
    super(message);
  }
}

/** Nothing says how many stateless processes there are, so they get this long to answer. */
const STRAGGLER_MS = 100;

/** For a command that must know of every process. A busy one may miss the roll call, but not its next heartbeat. */
export const awaitEveryProcess = ({ clock }: ActorContext): Promise<void> => sleep(clock, 1.5 * HEARTBEAT_MS);

async function connect(dir: StoreDir, config: HostConfig, log: Logger): Promise<NatsBus> {
  const options = await natsOptions(dir, config, 'operator');
  const stopped = `The store in ${dir.root} is not running. Start it with \`apus up --dir ${dir.root}\`.`;
  if (!options) throw (await loadSettings(dir)) ? new NotRunning(stopped, true) : noStore(dir);
  try {
    return await NatsBus.connect({ ...options, name: 'apus command' }, log);
  } catch (error) {
    const own = !config.nats && (await readAccess(dir))?.kind === 'own';
    throw new NotRunning(own ? stopped : messageOf(error), own);
  }
}

/** Joins the bus of the store in `folder` for as long as `work` runs. */
export async function withStore<T>(
  folder: string,
  work: (session: StoreSession) => Promise<T> | T,
): Promise<T> {
  const dir = new StoreDir(folder);
  return joinStore(dir, await readCommandConfig(dir), work);
}

export async function joinStore<T>(
  dir: StoreDir,
  config: HostConfig,
  work: (session: StoreSession) => Promise<T> | T,
): Promise<T> {
  const log = await openLog('apus', 'error');
  const bus = await connect(dir, config, log);
  try {
    const runtime = realRuntime(bus, log);
    const live = new LiveSettings(
      (await loadSettings(dir)) ?? (await unlessForbidden(bus.connection, fetchFirstSettings(dir, runtime))),
    );
    const context = joinBus(runtime, live.topology, identityOf([], config.region ?? null), live.level);
    try {
      await unlessForbidden(
        bus.connection,
        Promise.all([awaitOwners(context), sleep(context.clock, STRAGGLER_MS)]),
      );
      const running = await expectOwnBus(dir, context, live.current);
      live.set(await mergeIfRecovered(dir, runtime, live.current, running));
      const isAhead = context.directory
        .members()
        .some(({ beat }) => beat.topologyVersion > live.current.bundle.version);
      if (isAhead) live.set(await newestSettings(context, live.current));
      await loadPlugIns(dir, live.current.topology);
      return await work({ dir, config, bus, context, settings: live.current });
    } finally {
      context.leave();
    }
  } finally {
    await bus.close();
  }
}

/** The newest settings of a running store, or those of a stopped one. */
export async function currentSettings(folder: string): Promise<Settings> {
  try {
    return await withStore(folder, ({ settings }) => settings);
  } catch (error) {
    const own = error instanceof NotRunning ? await loadSettings(new StoreDir(folder)) : undefined;
    if (!own) throw error;
    return own;
  }
}

/** Like `withStore`, but gives undefined when the store is stopped. */
export async function ifRunning<T>(
  folder: string,
  work: (session: StoreSession) => Promise<T> | T,
): Promise<T | undefined> {
  return withStore(folder, work).catch((error: unknown) => {
    if (!(error instanceof NotRunning)) throw error;
    return undefined;
  });
}
