// Collects traces and totals from every process, and corrects their times for the differences between clocks.
import type { ActorContext, Heartbeat, Totals, TracedRun, TraceQuery } from '#protocol';
import { byTransaction } from './rules.js';

const TIMEOUT_MS = 3000;

export interface Gathered {
  runs: TracedRun[];
  /** Processes that did not answer, so that runs may be missing. */
  silent: number;
}

export interface ProcessTotals {
  process: Pick<Heartbeat, 'host' | 'pid' | 'roles' | 'startedAt' | 'release'>;
  /** Undefined when it did not answer. */
  totals: Totals | undefined;
}

/**
 * How far another clock is ahead of ours, given that it read `theirs` between our `asked` and `answered`. 0 if the
 * clocks may agree.
 */
export function skewOf(theirs: number, asked: number, answered: number): number {
  return theirs >= asked && theirs <= answered ? 0 : theirs - (asked + answered) / 2;
}

async function gather(
  { clock, directory }: ActorContext,
  ask: (address: string) => Promise<{ now: number; runs: TracedRun[] }>,
): Promise<Gathered> {
  const answers = await Promise.allSettled(
    directory.members().map(async ({ beat }) => {
      const asked = clock.now();
      const { now, runs } = await ask(beat.address);
      const skew = skewOf(now, asked, clock.now());
      return runs.map((run) => ({ ...run, startedAt: run.startedAt - skew }));
    }),
  );
  const runs = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  return {
    runs: runs.sort((a, b) => a.startedAt - b.startedAt),
    silent: answers.filter(({ status }) => status === 'rejected').length,
  };
}

/** Every process's runs of one transaction, oldest first. */
export function gatherTrace(context: ActorContext, txn: string): Promise<Gathered> {
  return gather(context, (address) =>
    context.peer.call({ address }, 'trace.get', { txn }, { timeoutMs: TIMEOUT_MS }),
  );
}

/** A few runs of each transaction that matches, newest transaction first. */
export async function findTraces(context: ActorContext, query: TraceQuery): Promise<Gathered> {
  const { runs, silent } = await gather(context, (address) =>
    context.peer.call({ address }, 'trace.find', query, { timeoutMs: TIMEOUT_MS }),
  );
  return { runs: [...byTransaction(runs).values()].reverse().slice(0, query.limit).flat(), silent };
}

/** The totals of every process, or of the one at the address `only`. */
export function gatherTotals({ directory, peer }: ActorContext, only?: string): Promise<ProcessTotals[]> {
  const beats = directory.members().map(({ beat }) => beat);
  return Promise.all(
    beats
      .filter(({ address }) => only === undefined || address === only)
      .map(async (beat) => ({
        process: beat,
        totals: await peer
          .call({ address: beat.address }, 'trace.totals', {}, { timeoutMs: TIMEOUT_MS })
          .catch(() => undefined),
      })),
  );
}
