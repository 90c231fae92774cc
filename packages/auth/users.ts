import { z } from 'zod';
import { parseTypedJson, type Random } from '#runtime';
import { ACCOUNT_PREFIX } from './account-names.js';
import { AccessKey, policyOfKey } from './keys/access-key.js';
import { SECRET_SHAPE } from './secrets.js';
import { checked, UserError } from './user-error.js';

const FILE_VERSION = 1;

const word = (what: string): z.ZodString =>
  z.string().regex(/^[^\p{Cc}\s,]{1,128}$/u, `${what} must be 1 to 128 characters without spaces or commas`);

const User = z.object({
  // A user's account is also one of its groups, so it must not look like an owner's or an admin's group.
  account: word('the account')
    .regex(/^[^:/]*$/, 'the account must not hold ":" or "/"')
    .refine(
      (account) => !account.startsWith('.') && !account.startsWith(ACCOUNT_PREFIX),
      `the account must not begin with "." or "${ACCOUNT_PREFIX}"`,
    ),
  user: word('the user').regex(/^[^:/]*$/, 'the user must not hold ":" or "/"'),
  key: z.string().regex(SECRET_SHAPE, 'the key must be 1 to 256 characters with no space at either end'),
  groups: z.array(word('a group')),
});
export type User = z.infer<typeof User>;

const UserFile = z.object({
  version: z.literal(FILE_VERSION, `only version ${FILE_VERSION} of the format is known`),
  secret: z.string().min(32, 'the secret must be at least 32 characters'),
  users: z.array(User),
  keys: z.array(AccessKey).default([]),
});

/** `ACCOUNT:USER`, which is also the user's S3 access key. */
export function userName({ account, user }: Pick<User, 'account' | 'user'>): string {
  return `${account}:${user}`;
}

export function storageAccount({ account }: Pick<User, 'account'>): string {
  return ACCOUNT_PREFIX + account;
}

/** Reads `ACCOUNT:USER:KEY[:GROUP,…]`. */
export function parseUser(text: string): User {
  const [account, user, key, ...groups] = text.split(':');
  if (key === undefined) throw new UserError('A user is written ACCOUNT:USER:KEY[:GROUP,…]');
  const fields = { account, user, key, groups: groups.join(':').split(',').filter(Boolean) };
  return checked(User, fields, `User ${JSON.stringify(`${account}:${user}`)}`);
}

export function randomKey(random: Random): string {
  return random.hex(16);
}

/** One immutable version of all users and their access keys, with the secret that signs their tokens. */
export class Users {
  readonly #byName: ReadonlyMap<string, User>;
  readonly #keys: ReadonlyMap<string, AccessKey>;
  readonly #secret: string;

  static create(random: Random, users: readonly User[] = []): Users {
    return users.reduce((all, user) => all.with(user), new Users(random.hex(32), [], []));
  }

  /** Reads what `serialize` wrote. Throws a UserError. */
  static parse(content: string | Uint8Array, file = 'the users file'): Users {
    const json = parseTypedJson(content, (why) => new UserError(`${file} is not JSON: ${why}`));
    const { secret, users, keys } = checked(UserFile, json, file);
    const parsed = new Users(secret, users, keys);
    if (parsed.all.length < users.length) throw new UserError(`${file} names a user twice`);
    if (parsed.keys.length < keys.length) throw new UserError(`${file} names a key twice`);
    for (const key of keys) {
      if (!parsed.find(key.user)) throw new UserError(`${file} has the key ${key.id}, but not its user`);
      policyOfKey(key);
    }
    return parsed;
  }

  private constructor(secret: string, users: readonly User[], keys: readonly AccessKey[]) {
    this.#secret = secret;
    this.#byName = new Map(users.map((user) => [userName(user), user]));
    this.#keys = new Map(keys.map((key) => [key.id, key]));
  }

  get secret(): string {
    return this.#secret;
  }

  get all(): User[] {
    return [...this.#byName.values()];
  }

  get keys(): AccessKey[] {
    return [...this.#keys.values()];
  }

  /** By `ACCOUNT:USER`. */
  find(name: string): User | undefined {
    return this.#byName.get(name);
  }

  /** Like `find`, for a name that someone has typed. Throws a UserError, which leaves out a key behind the name. */
  existing(name: string): User {
    const user = this.find(name);
    if (user) return user;
    const shown = JSON.stringify(name.split(':', 2).join(':'));
    throw new UserError(
      `There is no user ${shown}. Name one as ACCOUNT:USER; \`apus user list\` shows them.`,
    );
  }

  findKey(id: string): AccessKey | undefined {
    return this.#keys.get(id);
  }

  /** Adds the user, or replaces the one of that name, whose access keys stay. */
  with(user: User): Users {
    const valid = checked(User, user, `User ${JSON.stringify(userName(user))}`);
    return new Users(this.#secret, [...this.all, valid], this.keys);
  }

  /** Removes the user's access keys too. */
  without(name: string): Users {
    const others = this.all.filter((user) => userName(user) !== name);
    return new Users(
      this.#secret,
      others,
      this.keys.filter(({ user }) => user !== name),
    );
  }

  /** Adds the access key, or replaces the one with that id. */
  withKey(key: AccessKey): Users {
    const valid = checked(AccessKey, key, 'The key is not valid');
    this.existing(valid.user);
    policyOfKey(valid);
    return new Users(this.#secret, this.all, [...this.keys, valid]);
  }

  withoutKey(id: string): Users {
    return new Users(
      this.#secret,
      this.all,
      this.keys.filter((key) => key.id !== id),
    );
  }

  /** The text holds every secret, so keep it in a file of mode 0600. Without access keys it is as the first release wrote it. */
  serialize(): string {
    const keys = this.#keys.size > 0 ? this.keys : undefined;
    return `${JSON.stringify({ version: FILE_VERSION, secret: this.#secret, users: this.all, keys }, null, 2)}\n`;
  }
}

/** Actors are handed this source rather than `Users`, because users change while they run. */
export interface UserSource {
  readonly current: Users;
}
