import { createHmac } from 'node:crypto';
import { BoundedCache, type Clock } from '#runtime';
import { SignInLimiter } from './limiter.js';
import { principalOf, type Principal } from './rights.js';
import { sameSecret } from './secrets.js';
import { ACCOUNT_PREFIX, userName, type User, type Users, type UserSource } from './users.js';

export const TOKEN_LIFE_SECONDS = 86_400;
/** The digit is the format's version. */
const TOKEN_PREFIX = `${ACCOUNT_PREFIX}tk1`;
const TOKEN = new RegExp(`^${TOKEN_PREFIX}([0-9a-f]{10})[0-9a-f]{40}([\\w-]{1,1400})$`);
const MAX_CACHED_TOKENS = 10_000;

export type SignIn =
  | { outcome: 'accepted'; principal: Principal; user: User }
  | { outcome: 'refused' }
  | { outcome: 'limited'; retryAfter: number };

export interface TokenClaims {
  principal: Principal;
  user: User;
  /** In seconds since 1970. */
  expires: number;
}

/** The user's key is signed too, so that rotating it voids the token. */
function tokenFor(users: Users, user: User, expires: number): string {
  const name = userName(user);
  const signed = JSON.stringify([name, user.key, expires]);
  const signature = createHmac('sha256', users.secret).update(signed).digest('hex').slice(0, 40);
  const encodedName = Buffer.from(name).toString('base64url');
  return TOKEN_PREFIX + expires.toString(16).padStart(10, '0') + signature + encodedName;
}

function readToken(users: Users, token: string): TokenClaims | undefined {
  const [, expiry, encodedName] = TOKEN.exec(token) ?? [];
  if (!expiry || !encodedName) return undefined;
  const user = users.find(Buffer.from(encodedName, 'base64url').toString());
  const expires = parseInt(expiry, 16);
  if (!user || !sameSecret(token, tokenFor(users, user, expires))) return undefined;
  return { principal: principalOf(user), user, expires };
}

/** Checks keys, signatures and tokens. Tokens are signed rather than stored, so any proxy can check any other's. */
export class Authenticator {
  readonly #limiter: SignInLimiter;
  #cache: { users: Users; tokens: BoundedCache<string, TokenClaims> } | undefined;

  constructor(
    private readonly users: UserSource,
    private readonly clock: Clock,
  ) {
    this.#limiter = new SignInLimiter(clock);
  }

  /** `name` is `ACCOUNT:USER`; `origin`, such as the client's address, is what failures count against. */
  signIn(origin: string, name: string, key: string): SignIn {
    return this.verify(origin, name, (secret) => sameSecret(secret, key));
  }

  /** For signatures: `proves` is given the user's key, and says whether the client knew it. */
  verify(origin: string, name: string, proves: (key: string) => boolean): SignIn {
    const retryAfter = this.#limiter.wait(origin, name);
    if (retryAfter > 0) return { outcome: 'limited', retryAfter };
    const { current } = this.users;
    const user = current.find(name);
    // An unknown name takes as long as a wrong key.
    if (proves(user?.key ?? '') && user) return { outcome: 'accepted', principal: principalOf(user), user };
    this.#limiter.failed(origin, name);
    return { outcome: 'refused' };
  }

  /** The token is valid for TOKEN_LIFE_SECONDS. */
  issueToken(user: User): string {
    return tokenFor(this.users.current, user, Math.floor(this.clock.now() / 1000) + TOKEN_LIFE_SECONDS);
  }

  /** Undefined when the token is forged or expired, its user is gone, or the key has changed. */
  checkToken(token: string): Principal | undefined {
    return this.claimsOf(token)?.principal;
  }

  /** Like `checkToken`, for a caller that also needs the token's user and its end. */
  claimsOf(token: string): TokenClaims | undefined {
    const users = this.users.current;
    if (this.#cache?.users !== users) this.#cache = { users, tokens: new BoundedCache(MAX_CACHED_TOKENS) };
    const { tokens } = this.#cache;
    let claims = tokens.get(token);
    if (!claims) {
      claims = readToken(users, token);
      if (!claims) return undefined;
      tokens.set(token, claims);
    }
    return claims.expires * 1000 > this.clock.now() ? claims : undefined;
  }
}
