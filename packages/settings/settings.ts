// The settings as actors use them: parsed from a bundle, checked when they are revised, and replaced while the process
// runs.
import { ACCESS_KEYS, type Users, type UserSource } from '#auth';
import { type FeatureLevel, FIRST_LEVEL, type LevelSource } from '#protocol';
import { checkEdit, type Files, Topology, type TopologySource } from '#ring';
import type { Cancel } from '#runtime';
import { type Bundle, changedFiles, makeBundle } from './bundle.js';
import { readRootKeys, type RootKeys, rootKeysRefusal } from './root-keys.js';
import { level2SettingsIn, readTuning, Tuning } from './tuning.js';
import { readUsers } from './users-file.js';

/** A bundle, parsed. */
export interface Settings {
  bundle: Bundle;
  topology: Topology;
  users: Users;
  tuning: Tuning;
  rootKeys: RootKeys;
  level: FeatureLevel;
}

/** A value that changes while actors run. */
export interface Live<T> {
  readonly current: T;
  onChange(listener: () => void): Cancel;
}

export const unchanging = <T>(current: T): Live<T> => ({ current, onChange: () => () => undefined });
export const DEFAULT_TUNING = unchanging(Tuning.parse({}));

/** Throws if any file cannot be used. */
export function readSettings(bundle: Bundle): Settings {
  const { files, version, level } = bundle;
  return {
    bundle,
    topology: Topology.parse(files, version),
    users: readUsers(files),
    tuning: readTuning(files),
    rootKeys: readRootKeys(files),
    level,
  };
}

/** Readies a process for a topology, or throws if it cannot serve it. */
export type Prepare = (topology: Topology) => Promise<void>;

export class ForbiddenEdit extends Error {
  override readonly name = 'ForbiddenEdit';
}

export interface Revision {
  prepare?: Prepare;
  /** Whether a policy may hold data, which freezes its coding. By default every one may. */
  holdsData?: (policy: number) => boolean;
  warn?: (warning: string) => void;
  /** Raises the feature level to this. The caller must have made sure that `raiseObstacles` finds none. */
  level?: FeatureLevel;
}

/** The version after `base` with these files, or `base` itself if they are its own. Throws if it is forbidden. */
export async function revise(
  base: Settings,
  files: Files,
  { holdsData, warn, prepare, level = FIRST_LEVEL }: Revision = {},
): Promise<Settings> {
  if (changedFiles(base.bundle.files, files).length === 0 && level <= base.level) return base;
  const next = readSettings(makeBundle(files, base.bundle, level));
  const { refusals, warnings } = checkEdit(base.topology, next.topology, holdsData);
  if (refusals.length > 0) throw new ForbiddenEdit(refusals.join('\n'));
  if (next.level < ACCESS_KEYS.level && next.users.keys.some(({ id }) => !base.users.findKey(id)))
    throw new ForbiddenEdit(
      `Access keys need feature level ${ACCESS_KEYS.level}. Run \`apus level raise\` first.`,
    );
  const [tooNew] = next.level < 2 ? level2SettingsIn(next.tuning) : [];
  if (tooNew) throw new ForbiddenEdit(`${tooNew} needs feature level 2. Run \`apus level raise\` first.`);
  if (next.level < 2 && next.rootKeys.keys.length > base.rootKeys.keys.length)
    throw new ForbiddenEdit('Root keys need feature level 2. Run `apus level raise` first.');
  const keysRefusal = rootKeysRefusal(base.rootKeys, next.rootKeys);
  if (keysRefusal) throw new ForbiddenEdit(keysRefusal);
  await prepare?.(next.topology);
  const fresh = next.topology.warnings.filter((warning) => !base.topology.warnings.includes(warning));
  for (const warning of [...warnings, ...fresh]) warn?.(warning);
  return next;
}

/** The settings in force in one process. */
export class LiveSettings implements Live<Settings> {
  readonly topology: TopologySource = this.#view('topology');
  readonly users: UserSource = this.#view('users');
  readonly tuning: Live<Tuning> = this.#view('tuning');
  readonly level: LevelSource = this.#view('level');
  readonly #listeners = new Set<() => void>();
  #current: Settings;

  constructor(settings: Settings) {
    this.#current = settings;
  }

  get current(): Settings {
    return this.#current;
  }

  set(settings: Settings): void {
    this.#current = settings;
    for (const listener of this.#listeners) listener();
  }

  onChange(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #view<K extends keyof Settings>(key: K): Live<Settings[K]> {
    const read = (): Settings[K] => this.#current[key];
    return {
      get current() {
        return read();
      },
      onChange: (listener) => this.onChange(listener),
    };
  }
}
