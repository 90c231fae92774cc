// Compares a keyring with what the settings expect, and puts the state of the root keys into words.
import { keyIdOf } from '#encryption';
import type { KeysLacking } from '#protocol';
import { neededKeys, type RootKeyRecord, type RootKeys } from '#settings';
import { explain } from '../errors.js';
import type { KeysByName } from './format.js';
import type { KeyringSource } from './source.js';

export type Presence = 'held' | 'missing' | 'wrong';

/** The part of `apus status --json` about encryption. */
export interface EncryptionStatus {
  encryptsAll: boolean;
  currentKey: string | null;
  keys: { name: string; fingerprint: string; addedAt: string; backedUp: boolean; forgotten: boolean }[];
}

export function presenceOf(
  { name, fingerprint }: Pick<RootKeyRecord, 'name' | 'fingerprint'>,
  held: KeysByName,
): Presence {
  const key = held.get(name);
  if (!key) return 'missing';
  return keyIdOf(key.secret) === fingerprint ? 'held' : 'wrong';
}

export function keysLackingFrom(
  held: KeysByName,
  rootKeys: RootKeys,
  problem?: string,
): KeysLacking | undefined {
  const named = (presence: Presence): string[] =>
    neededKeys(rootKeys).flatMap((key) => (presenceOf(key, held) === presence ? key.name : []));
  const [missing, wrong] = [named('missing'), named('wrong')];
  const all = [...missing, ...wrong];
  if (all.length === 0) return undefined;
  return { missing, wrong, includesCurrent: all.some((name) => name === rootKeys.current), problem };
}

export const theKeys = (names: readonly string[]): string =>
  `the root key${names.length > 1 ? 's' : ''} ${names.join(', ')}`;

export function lackingSentence({ missing, wrong, problem }: KeysLacking): string {
  const faults = [
    ...(missing.length > 0 ? [`lacks ${theKeys(missing)}`] : []),
    ...(wrong.length > 0 ? [`has the wrong secret for ${theKeys(wrong)}`] : []),
  ];
  return `The keyring ${faults.join(', and ')}. ${problem ?? 'Run `apus keyring import BACKUP` on that host.'}`;
}

export function backupWarnings(rootKeys: RootKeys): string[] {
  const names = neededKeys(rootKeys).flatMap(({ name, backedUp }) => (backedUp ? [] : name));
  if (names.length === 0) return [];
  return [
    `A lost root key cannot be replaced, and its objects are lost with it, so ${theKeys(names)} must be backed up. ` +
      'Run `apus keyring export FILE`, keep FILE away from this host, and run `apus keyring confirm FILE`.',
  ];
}

/** All that an operator should know of this host's keyring. A store without root keys does not have it read. */
export async function keyringWarnings(
  source: Pick<KeyringSource, 'read' | 'warnings'>,
  rootKeys: RootKeys,
): Promise<string[]> {
  if (rootKeys.keys.length === 0) return [];
  const lacking = await source.read().then(
    (held) => keysLackingFrom(held, rootKeys),
    (error: unknown) => keysLackingFrom(new Map(), rootKeys, explain(error)),
  );
  return [...(lacking ? [lackingSentence(lacking)] : source.warnings()), ...backupWarnings(rootKeys)];
}

export function encryptionStatus({ encryptsAll, current, keys }: RootKeys): EncryptionStatus {
  return {
    encryptsAll,
    currentKey: current ?? null,
    keys: keys.map(({ name, fingerprint, addedAt, backedUp, forgotten = false }) => ({
      ...{ name, fingerprint, addedAt: new Date(addedAt).toISOString() },
      ...{ backedUp, forgotten },
    })),
  };
}

export function encryptionSentence({ encryptsAll, currentKey }: EncryptionStatus): string {
  const which = encryptsAll
    ? 'Every new object is encrypted'
    : 'New objects are encrypted if a request or a bucket asks for it';
  return currentKey ? `${which}, with the root key ${currentKey}.` : 'The store has no root key.';
}
