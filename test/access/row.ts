// The form of a row of the table: one action through one API, and the abilities that a key needs for it.
import type { Answer, KeyHolder } from './holders.js';
import type { Ability } from './keys.js';
import { type Fixtures, SECRETS } from './fixtures.js';

export interface Row {
  name: string;
  needs: Ability[];
  /** Whatever the action needs to find in the store comes from `at`. */
  attempt(key: KeyHolder, at: Fixtures): Promise<Answer>;
  /** Whether it only reads. Its answer must then show the `secret` to each key that may see it. */
  isRead: boolean;
  /** What no refusal may show. */
  secret: RegExp;
  /** The status that stands for a refusal here, beside 403. With a 2xx, the refusal is that the secret is left out. */
  refusedWith?: number;
}

const rowOf =
  (isRead: boolean) =>
  (name: string, needs: Ability[], attempt: Row['attempt'], more: Partial<Row> = {}): Row => ({
    name,
    needs,
    attempt,
    isRead,
    secret: SECRETS,
    ...more,
  });

export const reading = rowOf(true);
export const doing = rowOf(false);
