// What the settings know of root keys: their names and fingerprints, which one new objects take, and whether every
// object is encrypted. The secrets are never here. A key's record is never removed, so a name means one key for good.
import { z } from 'zod';
import { ConfigError, type Files } from '#ring';
import { type Bundle, includes, makeBundle } from './bundle.js';
import { formatJsonFile, parseJsonFile } from './tuning.js';

export const ENCRYPTION_FILE = 'encryption.json';
export const MAX_ROOT_KEYS = 500;
export const KEY_NAME_RULE = '1 to 64 letters, digits, dots, _ or -, from a letter or digit';

export const isKeyName = (name: string): boolean => /^[A-Za-z\d][\w.-]{0,63}$/.test(name);

const RootKeyRecord = z.object({
  name: z.string().refine(isKeyName, `it must be ${KEY_NAME_RULE}`),
  fingerprint: z.string().regex(/^[\w-]{8,64}$/),
  /** In milliseconds since 1970. */
  addedAt: z.int().min(0).max(8e15),
  /** The operator has shown a backup that holds this key. */
  backedUp: z.boolean(),
  /** The operator has given the key up, with all objects that need it. */
  forgotten: z.boolean().optional(),
});
export type RootKeyRecord = z.infer<typeof RootKeyRecord>;

const RootKeys = z.object({
  version: z.literal(1),
  encryptsAll: z.boolean(),
  /** The name of the key that new objects take. */
  current: z.string().optional(),
  keys: z.array(RootKeyRecord),
});
export type RootKeys = z.infer<typeof RootKeys>;

/** A change passes on the fields that a later release has written. */
const StoredRootKeys = RootKeys.extend({ keys: z.array(RootKeyRecord.loose()) }).loose();

export const NO_ROOT_KEYS: RootKeys = { version: 1, encryptsAll: false, keys: [] };

export const recordOf = ({ keys }: RootKeys, name: string | undefined): RootKeyRecord | undefined =>
  keys.find((key) => key.name === name);

/** The keys that objects may need. */
export const neededKeys = ({ keys }: RootKeys): RootKeyRecord[] => keys.filter(({ forgotten }) => !forgotten);

export function readRootKeys(files: Files): RootKeys {
  const bytes = files.get(ENCRYPTION_FILE);
  if (!bytes) return NO_ROOT_KEYS;
  const rootKeys = parseJsonFile(StoredRootKeys, bytes, ENCRYPTION_FILE);
  const { current, encryptsAll, keys } = rootKeys;
  if (new Set(keys.map(({ name }) => name)).size < keys.length)
    throw new ConfigError({ file: ENCRYPTION_FILE }, 'two keys have one name');
  if ((encryptsAll || current !== undefined || keys.length > 0) && !recordOf(rootKeys, current))
    throw new ConfigError({ file: ENCRYPTION_FILE }, 'current: it must be the name of one of the keys');
  return rootKeys;
}

export function withRootKeys(files: Files, rootKeys: RootKeys): Files {
  if (JSON.stringify(rootKeys) === JSON.stringify(readRootKeys(files))) return files;
  return new Map(files).set(ENCRYPTION_FILE, formatJsonFile(rootKeys));
}

/** The file as devices keep it. It lacks the fields of later releases, of which nothing is known. */
export const rootKeysForDevices = (files: Files): Files =>
  withRootKeys(new Map(), RootKeys.parse(readRootKeys(files)));

/** Why the settings may not change from `before` to `after`, if they may not. */
export function rootKeysRefusal(before: RootKeys, after: RootKeys): string | undefined {
  const dropped = before.keys.find(
    ({ name, fingerprint }) => recordOf(after, name)?.fingerprint !== fingerprint,
  );
  if (dropped) {
    return (
      `Objects may need the root key ${dropped.name}, so it must stay in ${ENCRYPTION_FILE} with its fingerprint. ` +
      'If it is lost for good, see `apus keyring forget --help`.'
    );
  }
  if (after.keys.length > Math.max(MAX_ROOT_KEYS, before.keys.length))
    return `A store can have ${MAX_ROOT_KEYS} root keys.`;
  if (recordOf(after, after.current)?.forgotten)
    return `New objects take the root key ${after.current}, so it cannot be forgotten. Add another key first.`;
  return undefined;
}

export function lacksKeysOf(files: Files, other: Files): boolean {
  const own = readRootKeys(files);
  return readRootKeys(other).keys.some(({ name }) => !recordOf(own, name));
}

/**
 * The files of `winner` with the keys that only `loser` has, for two sides that both changed the settings. Objects were
 * written on both, and if either side encrypts them all, nothing may be written in the clear until an operator says so.
 */
export function joinRootKeys(winner: Files, loser: Files): Files {
  const [kept, other] = [readRootKeys(winner), readRootKeys(loser)];
  const added = other.keys.filter(({ name }) => !recordOf(kept, name));
  // A rotation that only the loser has seen is not undone.
  const since = recordOf(kept, kept.current)?.addedAt ?? -1;
  const current =
    added.find(({ name, addedAt }) => name === other.current && addedAt > since)?.name ?? kept.current;
  const encryptsAll = kept.encryptsAll || other.encryptsAll;
  return withRootKeys(winner, { ...kept, encryptsAll, current, keys: [...kept.keys, ...added] });
}

/** `winner`, or a version after it if it would lose root keys of the other side of a split. */
export function keepingRootKeys(winner: Bundle, loser: Bundle): Bundle {
  // After many versions `includes` only assumes that it holds, so the keys themselves are compared too.
  if (includes(winner, loser) && !lacksKeysOf(winner.files, loser.files)) return winner;
  const files = joinRootKeys(winner.files, loser.files);
  return files === winner.files ? winner : makeBundle(files, winner);
}
