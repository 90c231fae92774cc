// Changes the settings that all hosts share. A lock in DIR lets one command on this host change them at a time.
import { BucketKey } from '#bus';
import { expectWritable, withLock, writeProblem } from '#disk';
import { messageOf, SettingsVersion } from '#protocol';
import { type Files, withPreviousRings } from '#ring';
import {
  type Change,
  changedFiles,
  parseJsonFile,
  publishChange,
  type Published,
  revise,
  type Revision,
  sameBytes,
} from '#settings';
import { StartRefusal } from '../errors.js';
import type { HostConfig } from './config.js';
import { StoreDir } from './dir.js';
import { loadSettings, noStore } from './local-settings.js';
import { loadPlugIns } from './plug-ins.js';
import { joinStore, NotRunning, type StoreSession, withStore } from './session.js';

const warn = (warning: string): void => console.error(`warning: ${warning}`);

const checks = (dir: StoreDir): Revision => ({ warn, prepare: (topology) => loadPlugIns(dir, topology) });

/** Changes the settings on disk only. The store must be stopped, and have no other host. */
export function changeStoppedSettings(
  dir: StoreDir,
  change: Change,
  revision?: Revision,
): Promise<Published> {
  return withLock(dir.lock('change'), async () => {
    const base = await loadSettings(dir);
    if (!base) throw noStore(dir);
    const settings = await revise(base, await change(base.bundle.files, base), {
      ...checks(dir),
      ...revision,
    });
    await dir.settings.save(settings.bundle);
    return { settings, changed: settings !== base, behind: [] };
  });
}

/** Like `changeSettings`, for a command that has joined the store already. */
export function changeRunningSettings(
  { dir, bus, context, settings }: StoreSession,
  change: Change,
  revision?: Revision,
): Promise<Published> {
  const tell = revision?.warn ?? warn;
  return withLock(dir.lock('change'), async () => {
    // The bucket only announces that a version exists. Correctness does not depend on it, so its failures are ignored.
    const key = new BucketKey(bus.connection, 'apus_settings', 'current');
    const announced = await key
      .get()
      .then((bytes) => parseJsonFile(SettingsVersion, bytes, 'the announced version'))
      .catch(() => undefined);
    const own = (await loadSettings(dir)) ?? settings;
    // A change that is in force but on no disk would be undone by a restart, so it is refused beforehand.
    const keepable: Change = async (before, current) => {
      const files = await change(before, current);
      if (changedFiles(before, files).length > 0) await expectWritable(dir.settings.folder);
      return files;
    };
    const published = await publishChange(context, own, keepable, { ...checks(dir), announced, ...revision });
    const { bundle } = published.settings;
    await dir.settings.save(bundle).catch((error: unknown) => {
      if (published.changed) throw error;
      tell(`the store's newer settings cannot be kept here. ${messageOf(error)}`);
    });
    if (published.changed) {
      await key.put(Buffer.from(JSON.stringify(SettingsVersion.parse(bundle)))).catch(() => undefined);
    }
    for (const { roles, host, pid } of published.behind) {
      tell(`${roles.join(', ')} (${host}, process ${pid}) did not confirm, and takes the change when it can`);
    }
    return published;
  });
}

/**
 * Changes swift.conf, rings, users or tuning, in a running or a stopped store. When it returns, every process
 * that answers has the new version on disk and in force. `change` runs again if another change came first.
 */
export async function changeSettings(
  folder: string,
  change: Change,
  revision?: Revision,
): Promise<Published> {
  try {
    return await withStore(folder, (session) => changeRunningSettings(session, change, revision));
  } catch (error) {
    if (!(error instanceof NotRunning && error.alone)) throw error;
    return changeStoppedSettings(new StoreDir(folder), change, revision);
  }
}

/**
 * Lays hand edits over `files`. `base` is the version that was edited. An edit of a file that another host has changed
 * since is refused, as it would undo that change.
 */
export function withHandEdits(files: Files, edits: Files, base: Files): Files {
  const stale = changedFiles(base, files).filter(
    (name) => edits.has(name) && !sameBytes(edits.get(name), files.get(name)),
  );
  if (stale.length > 0) {
    throw new StartRefusal(
      `${stale.join(', ')} changed in the store after this host got its copy. ` +
        'Set your edit aside with `apus reload --discard`, and make it again once this host runs.',
    );
  }
  return edits.size > 0 ? withPreviousRings(files, new Map([...files, ...edits])) : files;
}

/** The hand edits that a start puts in force. Those that cannot be saved wait, and do not stop it. */
export async function editsAtStart(dir: StoreDir): Promise<Files> {
  const edits = await dir.settings.handEdits();
  const problem = edits.size > 0 && (await writeProblem(dir.settings.folder));
  if (!problem) return edits;
  warn(`the edits of ${[...edits.keys()].join(', ')} are not in force. ${problem.message}`);
  return new Map();
}

/** Publishes this host's hand edits to the whole store, when a process starts. */
export async function applyHandEdits(dir: StoreDir, config: HostConfig): Promise<void> {
  const base = await dir.settings.load();
  if (!base) return;
  const edits = await editsAtStart(dir);
  if (edits.size === 0) return;
  await joinStore(dir, config, (session) =>
    changeRunningSettings(session, (files) => withHandEdits(files, edits, base.files)),
  );
}
