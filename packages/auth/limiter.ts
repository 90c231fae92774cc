import type { Clock } from '#runtime';

interface Allowance {
  burst: number;
  /** One more failure is allowed after each such time. */
  refillMs: number;
}

/** Every S3 request is a sign-in, so one run of a client with an old key fails many times at once. */
const PER_USER: Allowance = { burst: 100, refillMs: 3000 };
const PER_ORIGIN: Allowance = { burst: 300, refillMs: 200 };
const MAX_TRACKED = 20_000;
const MAX_NAME_LENGTH = 260;

/** Slows the guessing of keys. Failures count by origin, so a stranger cannot lock a user out everywhere. */
export class SignInLimiter {
  /** When each allowance will be full again, least recently used first. */
  readonly #wholeAt = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  /** Seconds until `origin` may try `name` again; 0 when it may now. */
  wait(origin: string, name: string): number {
    if (this.#wholeAt.size === 0) return 0;
    const now = this.clock.elapsed();
    const waits = allowances(origin, name).map(
      ([key, { burst, refillMs }]) => (this.#wholeAt.get(key) ?? now) - now - (burst - 1) * refillMs,
    );
    return Math.ceil(Math.max(0, ...waits) / 1000);
  }

  failed(origin: string, name: string): void {
    const now = this.clock.elapsed();
    for (const [key, { refillMs }] of allowances(origin, name)) {
      const wholeAt = Math.max(now, this.#wholeAt.get(key) ?? now) + refillMs;
      this.#wholeAt.delete(key);
      this.#wholeAt.set(key, wholeAt);
    }
    for (const [key, wholeAt] of this.#wholeAt) {
      if (wholeAt > now && this.#wholeAt.size <= MAX_TRACKED) break;
      this.#wholeAt.delete(key);
    }
  }
}

function allowances(origin: string, name: string): [string, Allowance][] {
  return [
    [origin, PER_ORIGIN],
    [`${origin}\n${name.slice(0, MAX_NAME_LENGTH)}`, PER_USER],
  ];
}
