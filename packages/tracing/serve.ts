import type { ActorContext, Totals } from '#protocol';
import type { Service } from '#runtime';
import { GuestRuns } from './guests.js';
import { sumTotals } from './machine-counters.js';
import type { TraceRecorder } from './recorder.js';
import { search } from './rules.js';

function totalsOf(recorder: TraceRecorder, guests: GuestRuns): Totals {
  const { machines, counters } = recorder.totals();
  const { user, system } = process.cpuUsage();
  return {
    machines: sumTotals([...machines, ...guests.machines()]),
    counters,
    cpuSeconds: (user + system) / 1e6,
    residentBytes: process.memoryUsage.rss(),
  };
}

/** Answers questions about this process's runs. Unasked, it speaks only when a write fails or is slow. */
export function serveTraces({ peer, clock }: ActorContext, recorder: TraceRecorder): Service {
  const guests = new GuestRuns(clock);
  const running = [
    peer.serve({
      'trace.find': (query) => ({
        runs: [...recorder.find(query), ...search(guests.runs(), query)],
        now: clock.now(),
      }),
      'trace.get': ({ txn }) => ({
        runs: [...recorder.runsOf(txn), ...guests.runs().filter((run) => run.txn === txn)],
        now: clock.now(),
      }),
      'trace.totals': () => totalsOf(recorder, guests),
      'trace.lodge'(report) {
        guests.lodge(report);
        return {};
      },
    }),
    peer.listen('trace.keep', ({ report }) => recorder.keep(report)),
    recorder.onTrouble((report) => peer.announce('trace.keep', { report })),
  ];
  return { stop: async () => running.forEach((cancel) => cancel()) };
}
