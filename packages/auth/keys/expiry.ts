import { parseTypedTime } from '#runtime';
import { UserError } from '../user-error.js';

const refuse = (why: string): UserError => new UserError(`The expiry ${why}.`);

/** In ms since 1970, or undefined for `never`. A date without a time means that day's start in UTC. */
export function parseExpiry(typed: string, now: number): number | undefined {
  if (typed.trim().toLowerCase() === 'never') return undefined;
  const { at } = parseTypedTime(typed, { now, direction: 'future', refuse });
  if (at <= now) throw refuse(`is not in the future: it is ${new Date(at).toISOString()}`);
  return at;
}
