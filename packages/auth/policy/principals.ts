// A statement's `Principal` or `NotPrincipal` element.
import { shortAccount } from '../account-names.js';
import { PolicyError, quoted } from './errors.js';
import type { PolicyIdentity } from './facts.js';
import { membersOf, stringsOf } from './json.js';

export const EVERYONE = '*';

const NAME = String.raw`([^\s,:/*?]+)`;
const ARN = new RegExp(`^arn:aws:iam::${NAME}:(?:root|user/${NAME})$`);
const PLAIN = new RegExp(`^(?!arn:aws$)${NAME}(?::${NAME})?$`);

function parsePrincipal(text: string): string {
  if (text === EVERYONE) return text;
  const [, account, user] = ARN.exec(text) ?? PLAIN.exec(text) ?? [];
  if (account && !text.includes('${')) return shortAccount(account) + (user ? `:${user}` : '');
  const forms = '"*", ACCOUNT, ACCOUNT:USER, arn:aws:iam::ACCOUNT:root or arn:aws:iam::ACCOUNT:user/USER';
  throw new PolicyError(`${quoted(text)} is not a principal. Write ${forms}.`);
}

/** Gives each principal as `*`, `ACCOUNT` or `ACCOUNT:USER`. */
export function parsePrincipals(what: string, element: unknown): Set<string> {
  if (element === EVERYONE) return new Set([EVERYONE]);
  if (typeof element === 'string') throw new PolicyError(`${what} must be "*", or read {"AWS": …}.`);
  const kinds = [...membersOf(what, element, ['AWS', 'CanonicalUser'])];
  if (kinds.length === 0) throw new PolicyError(`${what} names nobody.`);
  return new Set(kinds.flatMap(([kind, names]) => stringsOf(`${what}'s ${kind}`, names)).map(parsePrincipal));
}

/** An account stands for all its users. */
export function namesIdentity(principals: ReadonlySet<string>, who: PolicyIdentity | undefined): boolean {
  if (!who) return false;
  return (
    principals.has(who.account) || (who.user !== undefined && principals.has(`${who.account}:${who.user}`))
  );
}
