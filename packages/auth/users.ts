import { z } from 'zod';
import { parseTypedJson, type Random } from '#runtime';
import { ACCOUNT_PREFIX } from './account-names.js';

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
  key: z
    .string()
    .regex(/^(?! )\P{Cc}{1,256}(?<! )$/u, 'the key must be 1 to 256 characters with no space at either end'),
  groups: z.array(word('a group')),
});
export type User = z.infer<typeof User>;

const UserFile = z.object({
  version: z.literal(FILE_VERSION, `only version ${FILE_VERSION} of the format is known`),
  secret: z.string().min(32, 'the secret must be at least 32 characters'),
  users: z.array(User),
});

/** A user or a users file is not valid. The message never holds a key. */
export class UserError extends Error {
  override name = 'UserError';
}

function checked<T>(schema: z.ZodType<T>, value: unknown, subject: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) =>
    path.length > 1 ? `${path.join('.')}: ${message}` : message,
  );
  throw new UserError(`${subject}: ${problems.join('; ')}`);
}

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

/** One immutable version of all users, with the secret that signs their tokens. */
export class Users {
  readonly #byName: ReadonlyMap<string, User>;
  readonly #secret: string;

  static create(random: Random, users: readonly User[] = []): Users {
    return users.reduce((all, user) => all.with(user), new Users(random.hex(32), []));
  }

  /** Reads what `serialize` wrote. Throws a UserError. */
  static parse(content: string | Uint8Array, file = 'the users file'): Users {
    const json = parseTypedJson(content, (why) => new UserError(`${file} is not JSON: ${why}`));
    const { secret, users } = checked(UserFile, json, file);
    const parsed = new Users(secret, users);
    if (parsed.all.length < users.length) throw new UserError(`${file} names a user twice`);
    return parsed;
  }

  private constructor(secret: string, users: readonly User[]) {
    this.#secret = secret;
    this.#byName = new Map(users.map((user) => [userName(user), user]));
  }

  get secret(): string {
    return this.#secret;
  }

  get all(): User[] {
    return [...this.#byName.values()];
  }

  /** By `ACCOUNT:USER`. */
  find(name: string): User | undefined {
    return this.#byName.get(name);
  }

  /** Adds the user, or replaces the one of that name. */
  with(user: User): Users {
    const valid = checked(User, user, `User ${JSON.stringify(userName(user))}`);
    return new Users(this.#secret, [...this.all, valid]);
  }

  without(name: string): Users {
    const others = this.all.filter((user) => userName(user) !== name);
    return new Users(this.#secret, others);
  }

  /** The text holds every key, so keep it in a file of mode 0600. */
  serialize(): string {
    return `${JSON.stringify({ version: FILE_VERSION, secret: this.#secret, users: this.all }, null, 2)}\n`;
  }
}

/** Actors are handed this source rather than `Users`, because users change while they run. */
export interface UserSource {
  readonly current: Users;
}
