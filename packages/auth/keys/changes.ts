// Making, disabling and removing access keys, as pure changes of the users. Whoever publishes one that adds a key must
// first ask for the feature ACCESS_KEYS.
import { parseTypedJson, type Random } from '#runtime';
import { parsePolicy } from '../policy/index.js';
import { UserError } from '../user-error.js';
import type { Users } from '../users.js';
import { type AccessKey, stateOfKey } from './access-key.js';

/** The first release would drop the keys when it next changed a user. */
export const ACCESS_KEYS = { name: 'An access key', level: 2 } as const;

const MAX_KEYS_OF_USER = 200;
const MAX_KEYS = 2000;
/** Indented, as the users file has them, the keys are a few times this size. That is still far below a bundle's limit. */
const MAX_KEYS_MIB = 4;
/** The most that the admins of one account can give themselves. */
const MAX_KEYS_OF_ACCOUNT = 100;
const MAX_KIB_OF_ACCOUNT = 200;
/** The admins of all accounts together can fill this much of the store's room. The rest is kept for its operators. */
const SHARE_OF_ACCOUNTS = 0.75;

/** Ids and secrets have the lengths of AWS's, and need no escaping in a URL, a shell or a password file. */
const ID_PREFIX = 'APUS';
const ID_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
const SECRET_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

const randomText = (random: Random, alphabet: string, length: number): string =>
  Array.from({ length }, () => alphabet[parseInt(random.hex(6), 16) % alphabet.length]).join('');

const newEpoch = (random: Random): string => random.hex(8);

const bytesOf = (keys: readonly AccessKey[]): number => Buffer.byteLength(JSON.stringify(keys));

export interface KeyRequest {
  /** `ACCOUNT:USER`. */
  user: string;
  /** An id and a secret that are not given are made up. */
  id?: string;
  secret?: string;
  comment?: string;
  /** In ms since 1970. */
  expires?: number;
  /** A policy's text. Without one, the key has all the rights of its user. */
  policy?: string | Uint8Array;
}

/** Throws a PolicyError. The text is checked as it was typed, since reading it as JSON hides a repeated field. */
function policyDocument(text: string | Uint8Array): AccessKey['policy'] {
  parsePolicy(text, { kind: 'key' });
  return parseTypedJson(
    text,
    (why) => new UserError(`The policy is not JSON: ${why}`),
  ) as AccessKey['policy'];
}

/** The key that `withNewKey` then checks and adds. */
export function makeKey(
  { user, id, secret, comment = '', expires, policy }: KeyRequest,
  random: Random,
  now: number,
): AccessKey {
  return {
    id: id ?? ID_PREFIX + randomText(random, ID_ALPHABET, 16),
    secret: secret ?? randomText(random, SECRET_ALPHABET, 40),
    user,
    comment,
    created: new Date(now).toISOString(),
    expires: expires === undefined ? null : new Date(expires).toISOString(),
    disabled: false,
    epoch: newEpoch(random),
    policy: policy === undefined ? null : policyDocument(policy),
  };
}

export function withNewKey(users: Users, key: AccessKey): Users {
  const known = users.findKey(key.id);
  // A change that met a rival is made again, perhaps on settings that have it already.
  if (known?.epoch === key.epoch) return users;
  if (known) throw new UserError(`Key ${key.id} exists. To replace it, remove it first.`);
  const changed = users.withKey(key);
  const { keys } = changed;
  const full = (limit: string): UserError => new UserError(`${limit}. Remove those that are not in use.`);
  if (keys.filter(({ user }) => user === key.user).length > MAX_KEYS_OF_USER)
    throw full(`A user has at most ${MAX_KEYS_OF_USER} keys`);
  if (keys.length > MAX_KEYS) throw full(`A store has at most ${MAX_KEYS} keys`);
  if (bytesOf(keys) > MAX_KEYS_MIB * 2 ** 20)
    throw full(`All keys with their policies take at most ${MAX_KEYS_MIB} MiB`);
  return changed;
}

/** Why an admin of `account` may not have added a key, given all the `keys` with the new one. Undefined if it may. */
export function shareRefusal(keys: readonly AccessKey[], account: string): string | undefined {
  const own = keys.filter(({ user }) => user.startsWith(`${account}:`));
  if (own.length > MAX_KEYS_OF_ACCOUNT || bytesOf(own) > MAX_KIB_OF_ACCOUNT * 1024) {
    const share = `${MAX_KEYS_OF_ACCOUNT} keys, of ${MAX_KIB_OF_ACCOUNT} KiB with their policies`;
    return `An account has room for ${share}. Remove those that are not in use, or ask the store's operator.`;
  }
  const used = Math.max(keys.length / MAX_KEYS, bytesOf(keys) / (MAX_KEYS_MIB * 2 ** 20));
  return used > SHARE_OF_ACCOUNTS ? 'The store has little room left for keys. Ask its operator.' : undefined;
}

export function existingKey(users: Users, id: string): AccessKey {
  const key = users.findKey(id);
  if (key) return key;
  // The text is not quoted, since it may be the secret, given by mistake.
  throw new UserError('No key has that id. `apus key list` shows the ids.');
}

export function withKeyDisabled(users: Users, id: string, random: Random): Users {
  const key = existingKey(users, id);
  return key.disabled ? users : users.withKey({ ...key, disabled: true, epoch: newEpoch(random) });
}

export function withKeyEnabled(users: Users, id: string, now: number): Users {
  const key = existingKey(users, id);
  if (stateOfKey(key, now) === 'expired')
    throw new UserError(`Key ${id} expired at ${key.expires}. Add a new one.`);
  return users.withKey({ ...key, disabled: false });
}

export const withKeyRemoved = (users: Users, id: string): Users =>
  users.withoutKey(existingKey(users, id).id);
