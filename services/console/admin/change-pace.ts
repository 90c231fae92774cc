// Limits how often the admins of one account change their keys. Each change makes a new version of the whole store's
// settings, which holds up the operators' commands and makes repair look at its work again.
import { Allowances, isResellerAdmin } from '#auth';
import type { Clock } from '#runtime';
import type { Viewer } from '../auth.js';
import { ConsoleError } from '../request.js';

const GRANTS_OF_ACCOUNT = { burst: 20, refillMs: 300_000 };
const MAX_PENDING_OF_KEY = 4;

export class ChangePace {
  readonly #grants: Allowances;
  /** How many changes are under way, by the key that was signed in with. */
  readonly #pending = new Map<string, number>();

  constructor(clock: Clock) {
    this.#grants = new Allowances(clock, GRANTS_OF_ACCOUNT);
  }

  /** Only grants use up the allowance. A leaked key must be revocable at any time, and each grant can be undone only once. */
  async run<T>({ principal, key }: Viewer, isGrant: boolean, change: () => Promise<T>): Promise<T> {
    if (isResellerAdmin(principal)) return change();
    if ((this.#pending.get(key.id) ?? 0) >= MAX_PENDING_OF_KEY)
      throw new ConsoleError(429, 'Your earlier changes are still under way. Try again once they are done.');
    if (isGrant) this.#spend(principal.account);
    this.#count(key.id, 1);
    return change().finally(() => this.#count(key.id, -1));
  }

  #spend(account: string): void {
    const minutes = Math.ceil(this.#grants.waitMs(account) / 60_000);
    if (minutes > 0)
      throw new ConsoleError(
        429,
        `Your account has added or enabled many keys. Try again in ${minutes} min.`,
      );
    this.#grants.spend(account);
  }

  #count(id: string, more: number): void {
    const count = (this.#pending.get(id) ?? 0) + more;
    if (count > 0) this.#pending.set(id, count);
    else this.#pending.delete(id);
  }
}
