// Shows and raises a store's feature level. A raise cannot be undone, so it is refused while anything might still run a
// release that cannot read the new level.
import { expectWritable } from '#disk';
import { type FeatureLevel, isFault, LATEST_LEVEL } from '#protocol';
import type { Device } from '#ring';
import {
  describeProcess,
  type Feature,
  FeatureRefusal,
  isClear,
  mayRaiseItself,
  raisedFor,
  type RaiseObstacles,
  raiseObstacles,
  upgradeNotes,
} from '#settings';
import { UsageError } from '../errors.js';
import { readAccess } from '../nats/access.js';
import { changeRunningSettings, changeStoppedSettings } from '../store/change-settings.js';
import { StoreDir } from '../store/dir.js';
import {
  awaitEveryProcess,
  currentSettings,
  ifRunning,
  NotRunning,
  type StoreSession,
  withStore,
} from '../store/session.js';
import { printable } from '../terminal/index.js';
import { devicesNamed, namesOf } from './names.js';

export interface Raised {
  level: FeatureLevel;
  /** False if the store was at that level already. */
  changed: boolean;
  /** The names of a running store's devices whose labels lack the level. They get it once they take writes. */
  unlabelled: string;
}

const LABEL_PATIENCE_MS = 3000;

function explainObstacles({ processes, devices }: RaiseObstacles, all: readonly Device[]): string[] {
  const old = processes.map((beat) => `  ${printable(describeProcess(beat))}`);
  return [
    ...(old.length > 0 ? ['These processes cannot read it. Upgrade or stop them:', ...old.sort()] : []),
    ...(devices.length > 0
      ? [
          `No process answers for ${namesOf(devices, all)}. Start their storage processes. ` +
            'If a device is gone for good, name it or its host with --without.',
        ]
      : []),
  ];
}

/** The store's level, with what is worth knowing about it if the store runs. */
export async function describeLevel(folder: string): Promise<{ level: FeatureLevel; notes: string[] }> {
  const running = await ifRunning(folder, async ({ context, settings: { level, topology } }) => {
    await awaitEveryProcess(context);
    const obstacles = raiseObstacles(context, LATEST_LEVEL);
    const waiting =
      level < LATEST_LEVEL && !isClear(obstacles)
        ? [`Level ${LATEST_LEVEL} must wait.`, ...explainObstacles(obstacles, topology.devices)]
        : [];
    return { level, notes: [...upgradeNotes(context).map((note) => printable(note)), ...waiting] };
  });
  return running ?? { level: (await currentSettings(folder)).level, notes: [] };
}

/** `check` throws if the raise must not happen. It runs again whenever another change of the settings comes first. */
async function raiseRunning(session: StoreSession, level: FeatureLevel, check: () => void): Promise<boolean> {
  if (session.settings.level >= level) return false;
  await awaitEveryProcess(session.context);
  await expectWritable(session.dir.settings.folder);
  const { changed } = await changeRunningSettings(
    session,
    (files, current) => {
      if (current.level < level) check();
      return files;
    },
    { level },
  );
  return changed;
}

/**
 * Raises a store that could not be joined, if its bus is that of its own `apus up`. Any other store may be running on
 * a bus that this command was not told of, so `error` is thrown again.
 */
async function raiseStopped(folder: string, level: FeatureLevel, error: unknown): Promise<boolean> {
  if (!(error instanceof NotRunning)) throw error;
  const dir = new StoreDir(folder);
  if (((await dir.settings.load())?.level ?? 0) >= level) return false;
  if (!error.alone || (await readAccess(dir))?.kind !== 'own') throw error;
  return (await changeStoppedSettings(dir, (files) => files, { level })).changed;
}

/** A probe brings a device's label up to date, so its report tells whether that worked. */
async function unlabelledDevices({ context, settings }: StoreSession, level: number): Promise<Device[]> {
  const { devices } = settings.topology;
  const levels = await Promise.all(
    devices.map(({ id: device }) =>
      context.callDevice(device, 'device.probe', { device, maxAgeMs: 0, patienceMs: LABEL_PATIENCE_MS }).then(
        ({ report }) => report.level,
        (error: unknown) => {
          if (!isFault(error)) throw error;
        },
      ),
    ),
  );
  return devices.filter((_, at) => (levels[at] ?? 0) < level);
}

/** Raises the store to this release's level. It does not wait for the devices, or hosts, that are named in `without`. */
export async function raiseStoreLevel(folder: string, without: readonly string[] = []): Promise<Raised> {
  const level = LATEST_LEVEL;
  try {
    return await withStore(folder, async (session) => {
      const { topology } = session.settings;
      const gone = devicesNamed(topology, without).map(({ id }) => id);
      const changed = await raiseRunning(session, level, () => {
        const { processes, devices } = raiseObstacles(session.context, level);
        const obstacles = { processes, devices: devices.filter(({ id }) => !gone.includes(id)) };
        if (isClear(obstacles)) return;
        const reasons = explainObstacles(obstacles, topology.devices);
        throw new UsageError([`The store was not raised to feature level ${level}.`, ...reasons].join('\n'));
      });
      return {
        level,
        changed,
        unlabelled: namesOf(await unlabelledDevices(session, level), topology.devices),
      };
    });
  } catch (error) {
    return { level, changed: await raiseStopped(folder, level, error), unlabelled: '' };
  }
}

/** What `requireFeature` is to an actor, this is to a command. The store of an `apus up` may be running or stopped. */
export async function requireStoreFeature(folder: string, feature: Feature): Promise<void> {
  const { level } = feature;
  const changed = await withStore(folder, (session) =>
    raiseRunning(session, level, () => {
      if (!mayRaiseItself(session.context, level)) throw new FeatureRefusal(feature, session.settings.level);
    }),
  ).catch((error: unknown) => raiseStopped(folder, level, error));
  if (changed) console.error(`warning: ${raisedFor(feature)}`);
}
