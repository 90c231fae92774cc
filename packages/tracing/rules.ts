// Which runs count as requests, as troubled, and as a match for a search, and which run speaks for a transaction.
import assert from 'node:assert';
import { ACCOUNT_PREFIX } from '#auth';
import type { Outcome, TracedRun, TraceQuery, Trouble } from '#protocol';
import { isNameOf } from './privacy.js';

/** A request that takes this long is kept. */
export const SLOW_MS = 500;
/** A search gives this many runs of each transaction, which is enough for its row in a list. */
const RUNS_PER_MATCH = 3;
const SEVERITY: Record<Outcome, number> = { failed: 3, degraded: 2, running: 1, ok: 0 };

type RunSummary = Pick<TracedRun, 'machine' | 'txn' | 'subject' | 'ms' | 'outcome' | 'request'>;

/** Whether a client waits for runs of this machine. Background work may take as long as it likes. */
export const isRequest = (machine: string): boolean =>
  machine === 'request' || machine === 'put' || machine === 'get';

/** Whether runs of this machine are a device's side of work that another run leads. */
export const isFollower = (machine: string): boolean => machine === 'receive';

/** Whether a repair or an audit that ends in this state has left work undone. */
export const leavesWork = (state: string | undefined): boolean =>
  state === 'unfinished' || state === 'interrupted';

export function hasTrouble(run: RunSummary, trouble: Trouble): boolean {
  if (trouble !== 'slow') return run.outcome === trouble;
  return isRequest(run.machine) && run.ms >= SLOW_MS && !run.request?.waits;
}

/** Without an account, everything is visible. */
export function isVisibleTo(account: string | undefined, { machine, subject }: RunSummary): boolean {
  return isNameOf(account, subject) || !(isRequest(machine) || subject.includes(ACCOUNT_PREFIX));
}

/** The runs of one transaction that an account's admin may see. */
export function visibleRuns<R extends RunSummary>(account: string | undefined, runs: readonly R[]): R[] {
  if (account === undefined) return [...runs];
  const leaders = runs.filter((run) => !isFollower(run.machine) && isVisibleTo(account, run));
  // A device's run does not name its account, so it is shown only along with a run that can have led to it.
  const hasWriter = leaders.some(({ machine }) => machine !== 'get');
  return hasWriter ? [...leaders, ...runs.filter(({ machine }) => isFollower(machine))] : leaders;
}

/** The runs of each transaction, in order of first appearance. */
export function byTransaction<R extends RunSummary>(runs: readonly R[]): Map<string, R[]> {
  const groups = new Map<string, R[]>();
  for (const run of runs) {
    const group = groups.get(run.txn);
    if (group) group.push(run);
    else groups.set(run.txn, [run]);
  }
  return groups;
}

/**
 * Puts first the run that has the verdict of a transaction: the client's request, or else the run that went worst. A
 * write comes before the reads that fed it, and the devices come last.
 */
export function byWeight<R extends RunSummary>(runs: readonly R[]): [R, ...R[]] {
  const rank = ({ machine }: R): number => (machine === 'request' ? 0 : isFollower(machine) ? 2 : 1);
  const [lead, ...others] = runs.toSorted(
    (a, b) =>
      rank(a) - rank(b) ||
      SEVERITY[b.outcome] - SEVERITY[a.outcome] ||
      Number(a.machine === 'get') - Number(b.machine === 'get') ||
      b.ms - a.ms,
  );
  assert(lead, 'A transaction has at least one run.');
  return [lead, ...others];
}

/** An id as a person pastes it. Swift's `X-Trans-Id` ends with the client's `X-Trans-Id-Extra`, if it sent one. */
export function txnIn(text: string): string {
  return /^tx[\da-f]{21}-[\da-f]{10}(?=-|$)/i.exec(text.trim())?.[0].toLowerCase() ?? text.trim();
}

/** A search ignores case, and whether an accent is typed as part of its letter or after it. */
const folded = (text: string): string => text.toUpperCase().normalize();

/** Takes runs oldest first, and gives the weightiest of each transaction that matches, newest transaction first. */
export function search<R extends RunSummary>(runs: readonly R[], query: TraceQuery): R[] {
  const { only, machine, account, limit } = query;
  const text = folded(txnIn(query.text ?? ''));
  const isOfKind = (run: R): boolean =>
    !machine || run.machine === machine || run.request?.method.toLowerCase() === machine;
  const hasText = (run: R): boolean => !text || folded(`${run.txn}\n${run.subject}`).includes(text);
  const matches = (group: [R, ...R[]]): boolean => {
    const judged = group[0].request ? [group[0]] : group;
    return (
      (!only || judged.some((run) => hasTrouble(run, only))) && group.some(isOfKind) && group.some(hasText)
    );
  };
  const leaders = runs.filter((run) => !isFollower(run.machine) && isVisibleTo(account, run));
  return [...byTransaction(leaders).values()]
    .reverse()
    .map(byWeight)
    .filter(matches)
    .slice(0, limit)
    .flatMap((group) => group.slice(0, RUNS_PER_MATCH));
}
