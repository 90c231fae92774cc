// Makes root keys, and records them in the settings. A key is in the keyring before the settings name it, so a crash
// between the two leaves a spare key, and never a name without its secret.
import { randomBytes } from 'node:crypto';
import { KEY_BYTES, keyIdOf, type RootKey } from '#encryption';
import type { Files } from '#ring';
import { systemClock, systemRandom } from '#runtime';
import { type Feature, readRootKeys, recordOf, type RootKeys, withRootKeys } from '#settings';
import type { KeyringSource } from './source.js';

export const ROOT_KEYS: Feature = { name: 'A root key', level: 2 };

/** Without a name it gets a random one, which no key that was lost can have had. */
export function makeRootKey(name?: string): RootKey {
  const day = new Date(systemClock.now()).toISOString().slice(0, 10).replaceAll('-', '');
  return { name: name ?? `key-${day}-${systemRandom.hex(4)}`, secret: randomBytes(KEY_BYTES) };
}

/** The records with this key among them, as the one that new objects take. */
export function withCurrentKey(rootKeys: RootKeys, { name, secret }: RootKey): RootKeys {
  const record = { name, fingerprint: keyIdOf(secret), addedAt: systemClock.now(), backedUp: false };
  const keys = recordOf(rootKeys, name)
    ? rootKeys.keys.map((key) => (key.name === name ? { ...key, forgotten: undefined } : key))
    : [...rootKeys.keys, record];
  return { ...rootKeys, current: name, keys };
}

/**
 * Gives a store that has no root key its first. Keys that the source holds already are taken, with the last as the current
 * one, so of several processes that do this at once, one makes the key and the others find it.
 */
export async function withFirstKey(files: Files, source: KeyringSource): Promise<Files> {
  const rootKeys = readRootKeys(files);
  if (rootKeys.current !== undefined) return files;
  const held = await source.add((keys) => (keys.size > 0 ? [] : [makeRootKey()]));
  return withRootKeys(files, [...held.values()].reduce(withCurrentKey, rootKeys));
}

/** The files with the store-wide switch set, and with a first key if that needs one. */
export async function withSwitch(before: Files, encryptsAll: boolean, source: KeyringSource): Promise<Files> {
  const files = encryptsAll ? await withFirstKey(before, source) : before;
  return withRootKeys(files, { ...readRootKeys(files), encryptsAll });
}
