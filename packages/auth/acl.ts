// Swift's ACLs of accounts and containers: how they are checked when a client sets them, and how they are read.
import { unescape } from 'node:querystring';
import { z } from 'zod';
import { StoreError } from '#protocol';

export const READ_ACL = 'x-container-read';
export const WRITE_ACL = 'x-container-write';
export const ACCOUNT_ACL = 'x-account-access-control';

const REFERRER = '.r:';
const REFERRER_SPELLINGS = ['.r', '.ref', '.referer', '.referrer'];

const Grantees = z.array(z.string()).optional();
const AccountAcl = z.strictObject({ admin: Grantees, 'read-write': Grantees, 'read-only': Grantees });
export type AccountAcl = z.infer<typeof AccountAcl>;

export interface ContainerAcl {
  groups: string[];
  /** Hosts, `.domains` or `*`, each perhaps denied by a leading `-`. The last rule that matches decides. */
  referrers: string[];
}

/** Stored values have one character for each byte. */
const decoded = (stored: string): string => Buffer.from(stored, 'latin1').toString();
/** `trim` would also take the byte 0xA0 off the end of a UTF-8 character. */
const trimmed = (text: string): string => text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '');

function cleanEntry(header: string, entry: string): string {
  const colon = entry.indexOf(':');
  if (colon < 0 || !entry.startsWith('.')) return entry;
  const refuse = (why: string): StoreError => new StoreError('bad-request', `${why}: '${decoded(entry)}'`);
  const designator = trimmed(entry.slice(0, colon));
  if (!REFERRER_SPELLINGS.includes(designator)) {
    throw refuse(`Unknown designator '${decoded(designator)}' in ACL`);
  }
  if (header === WRITE_ACL) throw refuse('Referrers not allowed in write ACL');
  const rule = trimmed(entry.slice(colon + 1));
  const sign = rule.startsWith('-') ? '-' : '';
  const host = trimmed(trimmed(rule.slice(sign.length)).replace(/^\*(?=.)/, ''));
  if (host === '' || host === '.') throw refuse('No host/domain value after referrer designation in ACL');
  return REFERRER + sign + host;
}

/** The form in which a container's ACL is stored. Throws `bad-request`. */
export function cleanContainerAcl(header: typeof READ_ACL | typeof WRITE_ACL, value: string): string {
  const entries = value.split(',').map(trimmed).filter(Boolean);
  return entries.map((entry) => cleanEntry(header, entry)).join(',');
}

export function parseContainerAcl(stored = ''): ContainerAcl {
  const acl: ContainerAcl = { groups: [], referrers: [] };
  for (const entry of decoded(stored).split(',')) {
    if (entry.startsWith(REFERRER)) acl.referrers.push(entry.slice(REFERRER.length));
    else if (entry) acl.groups.push(unescape(entry));
  }
  return acl;
}

/** Any client can send any referrer, so a rule that lets one in makes the container public. */
export function admitsReferrers(stored: string | undefined): boolean {
  return parseContainerAcl(stored).referrers.some((rule) => !rule.startsWith('-'));
}

/** Undefined when the stored ACL is not valid. */
export function parseAccountAcl(stored = ''): AccountAcl | undefined {
  if (stored === '') return {};
  try {
    return AccountAcl.parse(JSON.parse(decoded(stored)));
  } catch {
    return undefined;
  }
}

export function referrerAllowed(referrer: string | undefined, rules: readonly string[]): boolean {
  if (rules.length === 0) return false;
  const host = (referrer && URL.canParse(referrer) && new URL(referrer).hostname) || 'unknown';
  const names = (rule: string): boolean => rule === host || (rule.startsWith('.') && host.endsWith(rule));
  const last = rules.findLast((rule) => rule === '*' || names(rule.replace(/^-/, '')));
  return last !== undefined && !last.startsWith('-');
}
