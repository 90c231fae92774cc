// The sessions of those who have signed in. A token of the API cannot be taken back, so the console has its own: one that
// is valid only while the process that issued it remembers the session. Other consoles ask that process. So no restart
// and no lost message can bring a session back once its user has signed out.
import { createHmac } from 'node:crypto';
import { z } from 'zod';
import {
  type Authenticator,
  type Credential,
  refOf,
  sameSecret,
  TOKEN_LIFE_SECONDS,
  type UserSource,
} from '#auth';
import { type ActorContext, isFault } from '#protocol';
import { BoundedCache } from '#runtime';

const PREFIX = 'session.';
const LIFE_MS = TOKEN_LIFE_SECONDS * 1000;
/** A further sign-in ends the oldest session. */
const MAX_SESSIONS = 10_000;
/** A further sign-in with the key ends its oldest session, so that one user cannot push out everybody else's. */
const MAX_SESSIONS_OF_KEY = 50;
const ASK_TIMEOUT_MS = 5000;

const Session = z.object({
  /** The bus address of the process that remembers it. */
  issuer: z.string(),
  id: z.string(),
  expires: z.number(),
  key: z.object({ id: z.string(), epoch: z.string().optional() }),
});
type Session = z.infer<typeof Session>;

export const isSessionToken = (token: string): boolean => token.startsWith(PREFIX);

export class ConsoleSessions {
  readonly #open: BoundedCache<string, true>;
  /** The ids of each key's sessions, oldest first. */
  readonly #ofKey = new BoundedCache<string, string[]>(MAX_SESSIONS);

  constructor(
    private readonly context: ActorContext,
    private readonly users: UserSource,
    private readonly auth: Authenticator,
  ) {
    this.#open = new BoundedCache(MAX_SESSIONS, context.clock);
  }

  /** Answers the other consoles, for as long as the process runs. */
  serve(): void {
    this.context.peer.serve({ 'console.session': ({ id, end }) => ({ isOpen: this.#isOpenHere(id, end) }) });
  }

  begin(credential: Credential): string {
    const { peer, random, clock } = this.context;
    const id = random.hex(16);
    const session: Session = {
      issuer: peer.address,
      id,
      expires: clock.now() + LIFE_MS,
      key: refOf(credential),
    };
    const ids = [...(this.#ofKey.get(credential.id) ?? []).filter((other) => this.#open.has(other)), id];
    for (const oldest of ids.slice(0, -MAX_SESSIONS_OF_KEY)) this.#open.delete(oldest);
    this.#ofKey.set(credential.id, ids);
    this.#open.set(id, true, LIFE_MS);
    return this.#tokenFor(Buffer.from(JSON.stringify(session)).toString('base64url'), credential);
  }

  /** Undefined if the token is forged, or its session or its key has ended. */
  async credentialOf(token: string): Promise<Credential | undefined> {
    const found = this.#read(token);
    return found && (await this.#isOpen(found.session, false)) ? found.credential : undefined;
  }

  async end(token: string): Promise<void> {
    const found = this.#read(token);
    if (found) await this.#isOpen(found.session, true);
  }

  /** The key's secret is signed too, so that changing it ends the session. */
  #tokenFor(payload: string, { secret }: Credential): string {
    const mac = createHmac('sha256', this.users.current.secret);
    return `${PREFIX}${payload}.${mac.update(`console session ${payload} ${secret}`).digest('base64url')}`;
  }

  #read(token: string): { session: Session; credential: Credential } | undefined {
    const [, payload = ''] = token.split('.');
    let session: Session;
    try {
      session = Session.parse(JSON.parse(Buffer.from(payload, 'base64url').toString()));
    } catch {
      return undefined;
    }
    const credential = this.auth.resolve(session.key);
    if (!credential || !sameSecret(token, this.#tokenFor(payload, credential))) return undefined;
    return session.expires > this.context.clock.now() ? { session, credential } : undefined;
  }

  #isOpenHere(id: string, end: boolean): boolean {
    if (end) this.#open.delete(id);
    return this.#open.has(id);
  }

  async #isOpen({ issuer, id }: Session, end: boolean): Promise<boolean> {
    const { peer } = this.context;
    if (issuer === peer.address) return this.#isOpenHere(id, end);
    try {
      return (
        await peer.call({ address: issuer }, 'console.session', { id, end }, { timeoutMs: ASK_TIMEOUT_MS })
      ).isOpen;
    } catch (error) {
      // An issuer that is only cut off still has the session, so a sign-out must not pass for done.
      if (isFault(error, 'unreachable') && !end) return false;
      throw error;
    }
  }
}
