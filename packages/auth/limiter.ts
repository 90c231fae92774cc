// What happens to clients whose credentials are wrong. Everything counts by origin, such as the client's address, so
// a stranger cannot affect a user who is elsewhere.
import { BoundedCache, type Clock, sleep } from '#runtime';

interface Rate {
  burst: number;
  /** One more is allowed after each such time. */
  refillMs: number;
}

const GUESSES_AT_ONE_NAME: Rate = { burst: 100, refillMs: 3000 };
const GUESSES_AT_ALL_NAMES: Rate = { burst: 300, refillMs: 200 };
/** Some clients fail once for every read: DuckDB tries HEAD on each URL that was signed for GET. */
const PROMPT_REFUSALS: Rate = { burst: 100, refillMs: 50 };
const MAX_DELAY_MS = 250;
/** A delayed request keeps its place in the proxy, so these must be few beside the places that there are. */
const MAX_DELAYED = 32;
const MAX_TRACKED = 20_000;
const MAX_NAME_LENGTH = 260;

/** A token bucket for each subject. */
export class Allowances {
  /** When each allowance will be whole again. */
  readonly #wholeAt: BoundedCache<string, number>;

  constructor(
    private readonly clock: Clock,
    private readonly rate: Rate,
  ) {
    this.#wholeAt = new BoundedCache(MAX_TRACKED, clock);
  }

  /** How long until `subject` may spend again; 0 when it may now. */
  waitMs(subject: string): number {
    const { burst, refillMs } = this.rate;
    return Math.max(0, this.#spentMs(subject) - (burst - 1) * refillMs);
  }

  spend(subject: string): void {
    const spentMs = this.#spentMs(subject) + this.rate.refillMs;
    this.#wholeAt.set(subject, this.clock.elapsed() + spentMs, spentMs);
  }

  #spentMs(subject: string): number {
    const wholeAt = this.#wholeAt.get(subject);
    return wholeAt === undefined ? 0 : Math.max(0, wholeAt - this.clock.elapsed());
  }
}

const subjectOf = (origin: string, name: string): string => `${origin}\n${name.slice(0, MAX_NAME_LENGTH)}`;

/**
 * Limits the guessing of keys at sign-ins. A guess that is repeated teaches nothing, so it counts once, and a client
 * with one stale key never reaches the limit. `guess` is a keyed digest of the name and the key that were tried.
 */
export class SignInLimiter {
  readonly #atOneName: Allowances;
  readonly #atAllNames: Allowances;
  readonly #counted = new BoundedCache<string, true>(MAX_TRACKED);

  constructor(clock: Clock) {
    this.#atOneName = new Allowances(clock, GUESSES_AT_ONE_NAME);
    this.#atAllNames = new Allowances(clock, GUESSES_AT_ALL_NAMES);
  }

  /** Seconds until `origin` may learn whether this guess is right; 0 when it may now. */
  wait(origin: string, name: string, guess: string): number {
    if (this.#counted.has(subjectOf(origin, guess))) return 0;
    const ms = Math.max(this.#atAllNames.waitMs(origin), this.#atOneName.waitMs(subjectOf(origin, name)));
    return Math.ceil(ms / 1000);
  }

  failed(origin: string, name: string, guess: string): void {
    const isRepeat = this.#counted.has(subjectOf(origin, guess));
    this.#counted.set(subjectOf(origin, guess), true);
    if (isRepeat) return;
    this.#atAllNames.spend(origin);
    this.#atOneName.spend(subjectOf(origin, name));
  }
}

/**
 * Delays the refusals of an origin that sends many wrong signatures or tokens, which calms a client that fails in a
 * loop. It does not stop a guesser, who need not wait for a refusal.
 */
export class RefusalDelay {
  readonly #prompt: Allowances;
  #delayed = 0;

  constructor(private readonly clock: Clock) {
    this.#prompt = new Allowances(clock, PROMPT_REFUSALS);
  }

  /** Ends when the refusal may be sent. That is at once if too many are delayed already. */
  async wait(origin: string): Promise<void> {
    const ms = this.#prompt.waitMs(origin);
    // Debt beyond the longest delay would only punish the origin after its flood has ended.
    if (ms < MAX_DELAY_MS) this.#prompt.spend(origin);
    if (ms === 0 || this.#delayed >= MAX_DELAYED) return;
    this.#delayed++;
    await sleep(this.clock, Math.min(ms, MAX_DELAY_MS));
    this.#delayed--;
  }
}
