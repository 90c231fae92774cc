import { createHmac } from 'node:crypto';
import { z } from 'zod';
import {
  Authenticator,
  BAD_TOKEN,
  type Credential,
  type CredentialRef,
  isResellerAdmin,
  isRestricted,
  METRICS_GROUP,
  type Principal,
  reasonFor,
  refOf,
  sameSecret,
  type SignIn,
  storageAccount,
  type UserSource,
} from '#auth';
import { type ActorContext, ObjectName } from '#protocol';
import type { Clock } from '#runtime';
import { ConsoleError, type ConsoleRequest } from './request.js';
import { ConsoleSessions, isSessionToken } from './sessions.js';

const TICKET_LIFE_MS = 60_000;
const SESSION_ENDED = 'Your session has ended. Sign in again.';
const Ticket = z.object({
  /** A ticket for one version of an object has version 2, or a console of the first release would serve the latest. */
  version: z.literal([1, 2]),
  name: ObjectName,
  versionId: z.string().optional(),
  expires: z.number(),
  key: z.object({ id: z.string(), epoch: z.string().optional() }).optional(),
});

/** An admin who has signed in. */
export interface Viewer {
  principal: Principal;
  /** What the viewer signed in with: an access key, or the user's own. */
  key: CredentialRef;
  name: string;
  accounts: string[];
  /** The one account whose names the viewer may see; undefined for all. */
  confinedTo: string | undefined;
  /** In seconds since 1970, for a viewer who came with a token of the API and not with a session. */
  tokenExpires?: number;
}

const isAdmin = (principal: Principal): boolean =>
  isResellerAdmin(principal) || principal.groups.has(principal.account);

/** Health, traces, machines and metrics tell of more than any policy can name. */
export function expectOperator(principal: Principal): void {
  if (isRestricted(principal))
    throw new ConsoleError(403, 'A key with a policy may use only the pages of objects and buckets.');
}

export const isLoopback = (host: string): boolean =>
  /^(127(\.\d+){3}|localhost|\[?::1\]?)(:\d+)?$/i.test(host);

/** Pages that the proxy serves on the next port are of the same site, so only the same origin will do. */
export function isCrossOrigin({ request, client }: ConsoleRequest): boolean {
  const { origin, host, 'sec-fetch-site': site } = request.headers;
  if (site) return site !== 'same-origin' && site !== 'none';
  // A request that seems to be plain may have come through a TLS proxy that nobody has named as trusted.
  const own = client.secure ? [`https://${host}`] : [`https://${host}`, `http://${host}`];
  return origin !== undefined && !own.includes(origin);
}

const tokenOf = ({ request }: ConsoleRequest): string => String(request.headers['x-auth-token'] ?? '');

function accepted(result: SignIn): Credential {
  if (result.outcome === 'accepted') return result.credential;
  if (result.outcome === 'refused') throw new ConsoleError(401, 'The user or the key is wrong.');
  if (result.outcome === 'lapsed') throw new ConsoleError(401, result.why);
  throw new ConsoleError(429, `Too many attempts have failed. Try again in ${result.retryAfter} s.`);
}

/**
 * Who may see what. There are no cookies: a browser would send them to the proxy's port too, and along with
 * requests from pages that are stored there.
 */
export class ConsoleAuth {
  readonly sessions: ConsoleSessions;
  readonly #auth: Authenticator;
  readonly #clock: Clock;

  constructor(
    private readonly users: UserSource,
    context: ActorContext,
  ) {
    this.#clock = context.clock;
    this.#auth = new Authenticator(users, context.clock);
    this.sessions = new ConsoleSessions(context, users, this.#auth);
  }

  /** Gives a session's token, if the user is an admin. */
  signIn({ client, access }: ConsoleRequest, name: string, key: string): string {
    const result = this.#auth.signIn(client.address, name, key);
    if (result.outcome !== 'accepted')
      access.refuse('credentials', reasonFor(result), this.#auth.knownId(name));
    const credential = accepted(result);
    access.principal = credential.principal;
    this.#viewerOf(credential);
    return this.sessions.begin(credential);
  }

  async viewer(exchange: ConsoleRequest): Promise<Viewer> {
    const { client, access } = exchange;
    const token = tokenOf(exchange);
    const claims = this.#auth.claimsOf(token);
    const credential = isSessionToken(token) ? await this.sessions.credentialOf(token) : claims?.credential;
    access.principal = credential?.principal;
    if (credential) return { ...this.#viewerOf(credential), tokenExpires: claims?.expires };
    access.refuse('credentials', BAD_TOKEN);
    await this.#auth.delayRefusal(client.address);
    throw new ConsoleError(401, token ? SESSION_ENDED : 'Sign in first.');
  }

  async signOut(exchange: ConsoleRequest): Promise<void> {
    if (!isSessionToken(tokenOf(exchange)))
      throw new ConsoleError(
        400,
        'A token of the API cannot be ended. It lasts until it expires, or its key changes.',
      );
    await this.sessions.end(tokenOf(exchange));
  }

  /** The viewer's key with its secret, to sign with. */
  credentialOf({ key }: Viewer): Credential {
    const credential = this.#auth.resolve(key);
    if (credential) return credential;
    throw new ConsoleError(401, SESSION_ENDED);
  }

  /**
   * A scraper cannot renew a token, so it sends `ACCOUNT:USER:KEY` or `ID:SECRET` each time, as Bearer or Basic. This
   * gives the one account whose buckets it may see, or undefined for all.
   */
  authorizeScraper({ request: { headers }, client }: ConsoleRequest): string | undefined {
    const [, scheme, value = ''] = /^(bearer|basic) +(.+)$/i.exec(headers.authorization ?? '') ?? [];
    const text = Buffer.from(value, scheme?.toLowerCase() === 'basic' ? 'base64' : 'latin1').toString();
    const [name, key] = this.#auth.splitId(text);
    if (!name || !key)
      throw new ConsoleError(401, 'Send the header "Authorization: Bearer ACCOUNT:USER:KEY".');
    const { principal } = accepted(this.#auth.signIn(client.address, name, key));
    expectOperator(principal);
    if (isResellerAdmin(principal) || principal.groups.has(METRICS_GROUP)) return undefined;
    if (isAdmin(principal)) return principal.account;
    throw new ConsoleError(403, `Metrics are for admins and for the group ${METRICS_GROUP}.`);
  }

  /**
   * A download is a navigation, which carries no token. A ticket takes the token's place, for one object and one
   * minute.
   */
  issueTicket(name: ObjectName, { key }: Viewer, versionId?: string): string {
    const expires = this.#clock.now() + TICKET_LIFE_MS;
    const ticket = { version: versionId === undefined ? 1 : 2, name, versionId, expires, key };
    return this.#signed(Buffer.from(JSON.stringify(ticket)).toString('base64url'));
  }

  /** `principal` is whom the ticket was issued to. The ticket ends with that user or access key. */
  redeemTicket(
    { access }: ConsoleRequest,
    text: string,
  ): { name: ObjectName; versionId: string | undefined; principal: Principal | undefined } {
    const [payload = ''] = text.split('.');
    if (sameSecret(text, this.#signed(payload))) {
      const { name, versionId, expires, key } = Ticket.parse(
        JSON.parse(Buffer.from(payload, 'base64url').toString()),
      );
      const principal = key && this.#auth.resolve(key)?.principal;
      if (expires > this.#clock.now() && (principal || !key)) {
        access.principal = principal;
        return { name, versionId, principal };
      }
    }
    access.refuse('credentials', 'The ticket is wrong or has expired.');
    throw new ConsoleError(403, 'This link is wrong or has expired. Start the download again.');
  }

  #signed(payload: string): string {
    const mac = createHmac('sha256', this.users.current.secret).update(`console download ${payload}`);
    return `${payload}.${mac.digest('base64url')}`;
  }

  #viewerOf(credential: Credential): Viewer {
    const { principal } = credential;
    const key = refOf(credential);
    const { name, account } = principal;
    if (!isAdmin(principal))
      throw new ConsoleError(403, 'The console is for users in .admin or .reseller_admin.');
    if (!isResellerAdmin(principal) || isRestricted(principal))
      return { principal, key, name, accounts: [account], confinedTo: account };
    const accounts = new Set([account, ...this.users.current.all.map(storageAccount)]);
    return { principal, key, name, accounts: [...accounts], confinedTo: undefined };
  }
}
