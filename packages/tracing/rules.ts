// Which runs count as requests, as troubled, and as a match for a search.
import { ACCOUNT_PREFIX } from '#auth';
import type { TracedRun, TraceQuery, Trouble } from '#protocol';
import { isNameOf } from './privacy.js';

/** A request that takes this long is kept. */
export const SLOW_MS = 500;

type RunSummary = Pick<TracedRun, 'machine' | 'txn' | 'subject' | 'ms' | 'outcome'>;

/** Whether a client waits for runs of this machine. Background work may take as long as it likes. */
export const isRequest = (machine: string): boolean => machine === 'put' || machine === 'get';

/** Whether runs of this machine are a device's side of work that another run leads. */
export const isFollower = (machine: string): boolean => machine === 'receive';

export function hasTrouble({ machine, ms, outcome }: RunSummary, trouble: Trouble): boolean {
  return trouble === 'slow' ? isRequest(machine) && ms >= SLOW_MS : outcome === trouble;
}

/** Without an account, everything is visible. */
export function isVisibleTo(account: string | undefined, { machine, subject }: RunSummary): boolean {
  return isNameOf(account, subject) || !(isRequest(machine) || subject.includes(ACCOUNT_PREFIX));
}

/** A search ignores case, and whether an accent is typed as part of its letter or after it. */
const folded = (text: string): string => text.toUpperCase().normalize();

export function matches(run: RunSummary, { only, machine, text, account }: TraceQuery): boolean {
  return (
    !isFollower(run.machine) &&
    isVisibleTo(account, run) &&
    (!only || hasTrouble(run, only)) &&
    (!machine || run.machine === machine) &&
    (!text || [run.txn, run.subject].some((one) => folded(one).includes(folded(text))))
  );
}
