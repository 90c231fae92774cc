import { createHmac } from 'node:crypto';
import { BoundedCache, type Clock } from '#runtime';
import { ACCOUNT_PREFIX } from './account-names.js';
import {
  type Credential,
  credentialOf,
  type CredentialRef,
  lapseOf,
  splitCredentialId,
} from './credentials.js';
import { expiryOfKey } from './keys/access-key.js';
import { RefusalDelay, SignInLimiter } from './limiter.js';
import { type Principal, principalOf } from './rights.js';
import { isBeyondGuessing, sameSecret } from './secrets.js';
import { type Users, type UserSource } from './users.js';

export const TOKEN_LIFE_SECONDS = 86_400;
/** The digit is the format's version. */
const TOKEN_PREFIX = `${ACCOUNT_PREFIX}tk1`;
const TOKEN = new RegExp(`^${TOKEN_PREFIX}([0-9a-f]{10})[0-9a-f]{40}([\\w-]{1,1400})$`);
const MAX_CACHED_TOKENS = 10_000;

/** Only a client that knows the secret is told that its key is disabled or has expired. */
type Proven = { outcome: 'accepted'; credential: Credential } | { outcome: 'lapsed'; why: string };

export type SignIn = Proven | { outcome: 'refused' } | { outcome: 'limited'; retryAfter: number };
export type SignatureVerdict = Proven | { outcome: 'refused' | 'unknown' };

/** Why a token was refused, for the access log. */
export const BAD_TOKEN = 'The token is wrong or has expired.';

/** Why a sign-in was refused, for the access log. */
export function reasonFor(refused: Exclude<SignIn, { outcome: 'accepted' }>): string {
  if (refused.outcome === 'lapsed') return refused.why;
  return refused.outcome === 'limited' ? 'Too many sign-ins have failed.' : 'The user or the key is wrong.';
}

export interface TokenClaims {
  credential: Credential;
  /** In seconds since 1970. */
  expires: number;
}

/** The secret is signed too, so that changing it voids the token. */
function tokenFor(users: Users, { id, secret, key }: Credential, expires: number): string {
  const signed = JSON.stringify([id, secret, expires, ...(key ? [key.user, key.epoch] : [])]);
  const signature = createHmac('sha256', users.secret).update(signed).digest('hex').slice(0, 40);
  const encodedId = Buffer.from(id).toString('base64url');
  return TOKEN_PREFIX + expires.toString(16).padStart(10, '0') + signature + encodedId;
}

function readToken(users: Users, token: string): TokenClaims | undefined {
  const [, expiry, encodedId] = TOKEN.exec(token) ?? [];
  if (!expiry || !encodedId) return undefined;
  const credential = credentialOf(users, Buffer.from(encodedId, 'base64url').toString());
  const expires = parseInt(expiry, 16);
  if (!credential || !sameSecret(token, tokenFor(users, credential, expires))) return undefined;
  return { credential, expires };
}

/** A wrong key may be a right one elsewhere, or nearly the right one here, so only this digest of it is kept. */
function guessDigest(users: Users, id: string, secret: string): string {
  return createHmac('sha256', users.secret)
    .update(`guess ${JSON.stringify([id, secret])}`)
    .digest('base64');
}

/** Checks keys, signatures and tokens. Tokens are signed rather than stored, so any proxy can check any other's. */
export class Authenticator {
  readonly #limiter: SignInLimiter;
  readonly #delay: RefusalDelay;
  #cache: { users: Users; tokens: BoundedCache<string, TokenClaims> } | undefined;

  constructor(
    private readonly users: UserSource,
    private readonly clock: Clock,
  ) {
    this.#limiter = new SignInLimiter(clock);
    this.#delay = new RefusalDelay(clock);
  }

  /** For a client that sends the secret itself. `origin`, such as its address, is what guesses count against. */
  signIn(origin: string, id: string, secret: string): SignIn {
    const users = this.users.current;
    const credential = credentialOf(users, id);
    // An unknown name takes as long as a wrong key.
    const proven = sameSecret(credential?.secret ?? '', secret) ? credential : undefined;
    // Nobody who shares an origin with a guesser, as all do on the bus, is locked out while their secret is long.
    if (proven && isBeyondGuessing(secret)) return this.#admit(proven);
    const guess = guessDigest(users, id, secret);
    const retryAfter = this.#limiter.wait(origin, id, guess);
    if (retryAfter > 0) return { outcome: 'limited', retryAfter };
    if (proven) return this.#admit(proven);
    this.#limiter.failed(origin, id, guess);
    return { outcome: 'refused' };
  }

  /** `proves` is given the secret, and says whether the client signed with it. No limit applies to a right signature. */
  verify(id: string, proves: (secret: string) => boolean): SignatureVerdict {
    const credential = credentialOf(this.users.current, id);
    if (!credential) return { outcome: 'unknown' };
    return proves(credential.secret) ? this.#admit(credential) : { outcome: 'refused' };
  }

  /** A front end awaits this before it refuses a signature or a token. */
  delayRefusal(origin: string): Promise<void> {
    return this.#delay.wait(origin);
  }

  /** Gives the token, and for how many seconds it is valid: a day, unless its key expires sooner. */
  issueToken(credential: Credential): { token: string; seconds: number } {
    const now = Math.floor(this.clock.now() / 1000);
    const keyExpires = credential.key ? Math.ceil(expiryOfKey(credential.key) / 1000) : Infinity;
    const expires = Math.min(now + TOKEN_LIFE_SECONDS, keyExpires);
    return { token: tokenFor(this.users.current, credential, expires), seconds: expires - now };
  }

  /** Undefined when the token is forged or expired, or what it was issued for is gone or has changed. */
  checkToken(token: string): Principal | undefined {
    return this.claimsOf(token)?.credential.principal;
  }

  /** Like `checkToken`, for a caller that also needs the token's credential and its end. */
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
    const now = this.clock.now();
    return claims.expires * 1000 > now && !lapseOf(claims.credential, now) ? claims : undefined;
  }

  /** The credential as it is now. Undefined once it is gone, or its key has been disabled or replaced, or has expired. */
  resolve({ id, epoch }: CredentialRef): Credential | undefined {
    const credential = credentialOf(this.users.current, id);
    if (!credential || credential.key?.epoch !== epoch) return undefined;
    return lapseOf(credential, this.clock.now()) ? undefined : credential;
  }

  /** The user `ACCOUNT:USER` whom a request names, as in an ACL. This proves nothing about the client. */
  findUser(name: string): Principal | undefined {
    const user = this.users.current.find(name);
    return user && principalOf(user);
  }

  /** The id, if the store has such a user or key. Any other text may be a misplaced secret, and must not be logged. */
  knownId(id: string): string | undefined {
    return credentialOf(this.users.current, id)?.id;
  }

  splitId(text: string): [id: string, rest: string | undefined] {
    return splitCredentialId(this.users.current, text);
  }

  #admit(credential: Credential): Proven {
    const why = lapseOf(credential, this.clock.now());
    return why ? { outcome: 'lapsed', why } : { outcome: 'accepted', credential };
  }
}
