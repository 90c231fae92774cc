// Which releases a store's processes run, and what that means for its feature level. `apus status`, `apus level` and the
// console all say it in these words.
import { type ActorContext, type Heartbeat, LATEST_LEVEL, maxLevelOf, releaseOf } from '#protocol';
import type { Device } from '#ring';

export interface RaiseObstacles {
  /** The running processes that cannot read the level. */
  processes: Heartbeat[];
  /** The rings' devices for which no process answers, so that nobody can tell which release has them. */
  devices: Device[];
}

/** Programs read these keys in `apus status --json`, so they never change. */
export interface ReleaseSummary {
  featureLevel: number;
  /** The level that `apus level raise` would reach now. Null if there is none, or something stands in its way. */
  raisableTo: number | null;
  /** The versions of Apus that are running, oldest first. */
  versions: string[];
}

export function raiseObstacles({ directory, topology }: ActorContext, level: number): RaiseObstacles {
  const beats = directory.members().map(({ beat }) => beat);
  return {
    processes: beats.filter(({ address }) => maxLevelOf(address) < level),
    devices: topology.current.devices.filter(
      ({ id }) => !directory.owner(id) || directory.liveness(id) === 'silent',
    ),
  };
}

export const isClear = ({ processes, devices }: RaiseObstacles): boolean =>
  processes.length + devices.length === 0;

/** The heartbeats of all running processes, outdated ones too. */
export function runningProcesses({ directory }: ActorContext): Heartbeat[] {
  return [...directory.members(), ...directory.outdated()].map(({ beat }) => beat);
}

export function describeProcess(beat: Heartbeat): string {
  return `${beat.roles.join(', ')} (${beat.host}, process ${beat.pid}, Apus ${releaseOf(beat)})`;
}

export function summarizeReleases(context: ActorContext): ReleaseSummary {
  const featureLevel = context.level.current;
  const canRise = featureLevel < LATEST_LEVEL && isClear(raiseObstacles(context, LATEST_LEVEL));
  const versions = [...new Set(runningProcesses(context).map(releaseOf))];
  return {
    featureLevel,
    raisableTo: canRise ? LATEST_LEVEL : null,
    versions: versions.sort((a, b) => a.localeCompare(b, 'en', { numeric: true })),
  };
}

/** What an operator should know or do about an upgrade. It is empty when none is under way. */
export function upgradeNotes(context: ActorContext): string[] {
  const { featureLevel, raisableTo, versions } = summarizeReleases(context);
  const outdated = context.directory.outdated().map(({ beat }) => describeProcess(beat));
  return [
    ...(versions.length > 1 ? [`Versions are mixed: ${versions.join(', ')}.`] : []),
    ...outdated.map(
      (name) => `Too old for feature level ${featureLevel}, and shut out: ${name}. Upgrade it.`,
    ),
    ...(raisableTo ? [`The feature level can be raised to ${raisableTo} with \`apus level raise\`.`] : []),
  ];
}
