import type { ActorContext, Totals } from '#protocol';
import type { Service } from '#runtime';
import type { TraceRecorder } from './recorder.js';

function totalsOf(recorder: TraceRecorder): Totals {
  const { user, system } = process.cpuUsage();
  return {
    ...recorder.totals(),
    cpuSeconds: (user + system) / 1e6,
    residentBytes: process.memoryUsage.rss(),
  };
}

/** Answers questions about this process's runs. Unasked, it speaks only when a write fails or is slow. */
export function serveTraces({ peer, clock }: ActorContext, recorder: TraceRecorder): Service {
  const running = [
    peer.serve({
      'trace.find': (query) => ({ runs: recorder.find(query), now: clock.now() }),
      'trace.get': ({ txn }) => ({ runs: recorder.runsOf(txn), now: clock.now() }),
      'trace.totals': () => totalsOf(recorder),
    }),
    peer.listen('trace.keep', ({ report }) => recorder.keep(report)),
    recorder.onTrouble((report) => peer.announce('trace.keep', { report })),
  ];
  return { stop: async () => running.forEach((cancel) => cancel()) };
}
