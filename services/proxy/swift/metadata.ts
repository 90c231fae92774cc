import { ACCOUNT_ACL, READ_ACL, type Right, WRITE_ACL } from '#auth';
import type { MetadataChange } from '#catalog';
import { checkMetadata, pickHeaders } from '#gateway';
import type { Headers } from '../http/types.js';
import { SwiftError, titleCase } from './replies.js';

type Level = 'account' | 'container';

export const SYNC_TO = 'x-container-sync-to';

/** These headers are stored beside the `x-LEVEL-meta-*` headers. */
const SETTINGS: Record<Level, string[]> = {
  account: [ACCOUNT_ACL],
  container: [READ_ACL, WRITE_ACL, 'x-container-sync-key', SYNC_TO],
};

export function signingKeyHeaders(level: Level): string[] {
  return [`x-${level}-meta-temp-url-key`, `x-${level}-meta-temp-url-key-2`];
}

/** Which of an account's or a container's headers someone may see and set. */
export function visibleTo(right: Right, level: Level): (name: string) => boolean {
  const prefix = `x-${level}-meta-`;
  if (right === 'owner') return (name) => name.startsWith(prefix) || SETTINGS[level].includes(name);
  const secret = signingKeyHeaders(level);
  const isHiddenQuota = (name: string): boolean => right === 'limited' && name.startsWith(`${prefix}quota-`);
  return (name) => name.startsWith(prefix) && !secret.includes(name) && !isHiddenQuota(name);
}

/** What a PUT or POST asks for, with `X-Remove-*` headers as empty values. */
export function metadataChange(headers: Headers, level: Level, right: Right): MetadataChange {
  const open = visibleTo(right, level);
  if (right === 'limited') {
    // Swift drops a guest's owner headers without a word. A key's holder would believe that they had been set.
    const asked = Object.keys(headers).map((name) => name.replace(/^x-remove-/, 'x-'));
    const closed = asked.filter(visibleTo('owner', level)).find((name) => !open(name));
    if (closed)
      throw new SwiftError(403, `Under a policy, changing ${titleCase(closed)} takes apus:ActAsOwner.`);
  }
  const set = pickHeaders(headers, open);
  checkMetadata(level, set);
  const removed = Object.keys(headers)
    .filter((name) => name.startsWith('x-remove-'))
    .map((name) => name.replace('-remove', ''))
    .filter(open);
  const removals = Object.fromEntries(removed.map((name) => [name, '']));
  checkMetadata(level, removals);
  return { ...removals, ...set };
}
