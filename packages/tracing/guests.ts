// A command such as `apus audit` runs machines too, but nobody asks it for them, and it soon exits. So it keeps sending
// what it has recorded to one of the store's processes, which answers for those runs as for its own.
import type { ActorContext, MachineTotals, RequestOf, TracedRun } from '#protocol';
import { type Clock, every } from '#runtime';
import { sumTotals } from './machine-counters.js';
import { TraceRecorder } from './recorder.js';

type Report = RequestOf<'trace.lodge'>;

const MAX_GUESTS = 16;
/** A report stays well within one message. */
const MAX_REPORT_BYTES = 384 * 1024;
const REPORT_MS = 2000;
const SILENT_MS = 15_000;

/** What a report means once no other can be expected to follow it. */
function abandoned(report: Report): Report {
  const cause = 'The command was stopped, or lost its connection, before this run had ended.';
  return {
    ...report,
    runs: report.runs.map((run) => (run.outcome === 'running' ? { ...run, outcome: 'failed', cause } : run)),
    machines: report.machines.map((totals) => ({
      ...totals,
      states: totals.states.map((state) => ({ ...state, active: 0 })),
    })),
  };
}

/** The latest report of each of the last few commands. */
export class GuestRuns {
  readonly #guests = new Map<string, { report: Report; heardAt: number }>();
  /** The totals of the commands that had to make room, since a counter must never go down. */
  #earlier: MachineTotals[] = [];

  constructor(private readonly clock: Clock) {}

  lodge(report: Report): void {
    if (report.number <= (this.#guests.get(report.from)?.report.number ?? 0)) return;
    const skew = this.clock.now() - report.now;
    const runs = report.runs.map((run) => ({ ...run, startedAt: run.startedAt + skew }));
    this.#guests.delete(report.from);
    this.#guests.set(report.from, { report: { ...report, runs }, heardAt: this.clock.elapsed() });
    for (const [from, oldest] of this.#guests) {
      if (this.#guests.size <= MAX_GUESTS) break;
      this.#earlier = sumTotals([...this.#earlier, ...abandoned(oldest.report).machines]);
      this.#guests.delete(from);
    }
  }

  /** Oldest first. */
  runs(): TracedRun[] {
    return this.#reports()
      .flatMap(({ runs }) => runs)
      .sort((a, b) => a.startedAt - b.startedAt);
  }

  machines(): MachineTotals[] {
    return [...this.#earlier, ...this.#reports().flatMap(({ machines }) => machines)];
  }

  #reports(): Report[] {
    return [...this.#guests.values()].map(({ report, heardAt }) =>
      this.clock.elapsed() - heardAt < SILENT_MS ? report : abandoned(report),
    );
  }
}

/** As many as fit into a report: first those that are running or went wrong, and then the newest. */
function fitting(oldestFirst: readonly TracedRun[]): TracedRun[] {
  let bytes = 0;
  return oldestFirst
    .toReversed()
    .sort((a, b) => Number(a.outcome === 'ok') - Number(b.outcome === 'ok'))
    .filter((run) => (bytes += Buffer.byteLength(JSON.stringify(run))) <= MAX_REPORT_BYTES);
}

/** Runs a command's `work` with a context whose runs of one `machine` show among the store's traces. */
export async function tracedAsGuest<T>(
  context: ActorContext,
  machine: string,
  work: (traced: ActorContext) => Promise<T>,
): Promise<T> {
  const { clock, directory, peer, log } = context;
  const recorder = new TraceRecorder(clock);
  let host: string | undefined;
  let number = 0;
  const report = async (): Promise<void> => {
    // It stays with one process for as long as that runs, or two of them would count the same runs.
    const addresses = [...directory.members('auditor'), ...directory.members()].map(
      ({ beat }) => beat.address,
    );
    host = addresses.find((address) => address === host) ?? addresses[0];
    if (!host) return;
    const runs = fitting(recorder.runs().filter((run) => run.machine === machine));
    const machines = recorder.totals().machines.filter((totals) => totals.machine === machine);
    const request = { from: peer.address, number: ++number, now: clock.now(), runs, machines };
    await peer
      .call({ address: host }, 'trace.lodge', request, { timeoutMs: REPORT_MS })
      .catch((err: unknown) => log.debug({ err }, "could not hand over the command's traces"));
  };
  const cancel = every(clock, REPORT_MS, () => void report());
  try {
    return await work({ ...context, tracer: recorder });
  } finally {
    cancel();
    await report();
  }
}
