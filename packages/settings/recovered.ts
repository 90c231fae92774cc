// Settings that were recovered from a device's copy have no users. Another host may still have them, and may turn up at
// any time, so recovered settings carry a mark. Settings with an earlier mark, or none, are a survivor's. They are never
// just replaced by recovered ones, however new those are: the two are merged.
import { hash } from 'node:crypto';
import { z } from 'zod';
import { userName, Users } from '#auth';
import { type FeatureLevel, pack } from '#protocol';
import type { Files } from '#ring';
import { parseTypedJson, type Random } from '#runtime';
import { type Bundle, makeBundle, supersedes } from './bundle.js';
import { type DeviceCopy, filesThatFindData, findsData } from './device-copy.js';
import { joinRootKeys, lacksKeysOf, rootKeysForDevices } from './root-keys.js';
import type { Settings } from './settings.js';
import { formatJsonFile } from './tuning.js';
import { readUsers, withUsers } from './users-file.js';

/** The mark is a file, because every release passes a bundle's files on. */
const MARK_FILE = 'recovered.json';

const Mark = z.object({
  recoveries: z.int(),
  /** The version of the settings that the copy was taken from, and the digest of the copy's files. */
  fromVersion: z.int(),
  digest: z.string(),
  /** When it was made, which tells apart hosts that were recovered from the same version. */
  at: z.number(),
});
type Mark = z.infer<typeof Mark>;

const UNMARKED: Mark = { recoveries: 0, fromVersion: 0, digest: '', at: 0 };

/** A mark that a hand edit has spoilt counts as none, since it must not keep a store from running. */
function markOf({ files }: Bundle): Mark {
  const bytes = files.get(MARK_FILE);
  if (!bytes) return UNMARKED;
  try {
    return Mark.parse(parseTypedJson(bytes, (why) => new Error(why)));
  } catch {
    return UNMARKED;
  }
}

const digestOf = (files: Files): string => hash('sha256', pack([...filesThatFindData(files)]));

/** The names of root keys are copied too, but are no part of the digest, which tells whose rings are newer. */
const copiedFiles = (files: Files): Files =>
  new Map([...filesThatFindData(files), ...rootKeysForDevices(files)]);

export function deviceCopyOf({ bundle, topology }: Settings, host: unknown): DeviceCopy {
  const { recoveries, fromVersion } = markOf(bundle);
  return {
    storeId: topology.storeId,
    version: Math.max(bundle.version, fromVersion),
    bundleVersion: bundle.version,
    bundleHash: bundle.hash,
    level: bundle.level,
    recoveries,
    host,
    files: copiedFiles(bundle.files),
  };
}

/**
 * Settings with the files of a copy, a new token secret and no users. Their version is one below the copy's, so that a
 * survivor that is up to date simply wins, even if it runs the first release, which knows no mark.
 */
export function recoveredBundle(copy: DeviceCopy, level: FeatureLevel, random: Random, now: number): Bundle {
  const mark: Mark = {
    recoveries: copy.recoveries + 1,
    fromVersion: copy.version,
    digest: digestOf(copy.files),
    at: now,
  };
  const marked = new Map(copiedFiles(copy.files)).set(MARK_FILE, formatJsonFile(mark));
  const first = makeBundle(withUsers(marked, Users.create(random)), undefined, level);
  return copy.version > 2 ? makeBundle(first.files, { ...first, version: copy.version - 2 }) : first;
}

function sidesOf(a: Bundle, b: Bundle): { survivor: Bundle; recovered: Bundle } | undefined {
  const [markA, markB] = [markOf(a), markOf(b)];
  const order =
    markA.recoveries - markB.recoveries || markA.fromVersion - markB.fromVersion || markA.at - markB.at;
  if (order === 0) return undefined;
  return order < 0 ? { survivor: a, recovered: b } : { survivor: b, recovered: a };
}

/** Whether the recovered side has the newer rings and policies. Versions alone cannot tell, as users raise them too. */
function hasNewerRings(recovered: Bundle, survivor: Bundle): boolean {
  const { fromVersion, digest } = markOf(recovered);
  if (survivor.version < fromVersion) return true;
  if (digestOf(recovered.files) === digest) return false;
  // If both sides have changed them, the one with more changes wins, as after a split of the network.
  return digestOf(survivor.files) === digest || recovered.version > survivor.version;
}

/** Whether it would lose the survivor's users, or the recovered side's rings or root keys, to let the newer of two bundles win. */
export function needsMerge(a: Bundle, b: Bundle): boolean {
  const sides = sidesOf(a, b);
  if (!sides) return false;
  const { survivor, recovered } = sides;
  return (
    !supersedes(survivor, recovered) ||
    hasNewerRings(recovered, survivor) ||
    lacksKeysOf(survivor.files, recovered.files)
  );
}

/**
 * The settings that follow two bundles of one store for which `needsMerge` holds. They have the survivor's users and
 * secrets, the users and keys that were added since the recovery, and the rings and policies of whichever side is ahead. Every
 * process that does this arrives at the same bundle.
 */
export function mergeRecovered(a: Bundle, b: Bundle): Bundle {
  const { survivor, recovered } = sidesOf(a, b)!;
  const ahead = hasNewerRings(recovered, survivor) ? recovered : survivor;
  const chosen = new Map([
    ...[...survivor.files].filter(([name]) => !findsData(name)),
    ...[...ahead.files].filter(([name]) => findsData(name)),
  ]);
  const files = joinRootKeys(chosen, recovered.files);
  const [kept, since] = [readUsers(survivor.files), readUsers(recovered.files)];
  const added = since.all.filter((user) => !kept.find(userName(user)));
  const addedKeys = since.keys.filter(({ id }) => !kept.findKey(id));
  const joined = addedKeys.reduce(
    (all, key) => all.withKey(key),
    added.reduce((all, user) => all.with(user), kept),
  );
  // A survivor without users has signed no token, so its secret would only void those that are in use.
  const users = kept.all.length > 0 ? joined : since;
  const version = Math.max(survivor.version, recovered.version, markOf(recovered).fromVersion);
  const base = { ...survivor, files, version, ancestors: [recovered.hash, ...survivor.ancestors] };
  return makeBundle(
    added.length + addedKeys.length > 0 ? withUsers(files, users) : files,
    base,
    recovered.level,
  );
}
