// The reconstructor schedules repair: which partition is looked at when, by which process, and how fast. What an
// object needs, and the moving of its archives, is packages/repair; storage answers for the disks.
//
// Jobs come from reports of damage (damage-reports.ts) and from passes over the whole store (pass-scheduler.ts). They
// wait in queue.ts, workers.ts takes them, and job.ts repairs one partition for each. A pass first has new disks take
// their small partitions many at a time (refills.ts).
import { type ActorContext, asBackground, type RepairActivity } from '#protocol';
import { every, type Service } from '#runtime';
import { DEFAULT_TUNING, type Live, type Tuning } from '#settings';
import { DamageReports } from './damage-reports.js';
import { PassScheduler } from './pass-scheduler.js';
import { Workers } from './workers.js';
import { SharedState } from './shared-state.js';

export { fullPass, type FullPassOptions } from './full-pass.js';
export { repairMachine } from './job-machine.js';
export { isRebalancing, publishNextStep, startRingSteps } from './ring-steps.js';
export type { PassResult } from './pass.js';

const TICK_MS = 1000;

/** A reconstructor keeps nothing that it could not find out again, so any number may run, start and stop. */
export function startReconstructor(context: ActorContext, tuning: Live<Tuning> = DEFAULT_TUNING): Service {
  const stopping = new AbortController();
  const shared = new SharedState(asBackground(context), tuning, stopping.signal);
  const reports = new DamageReports(shared);
  const workers = new Workers(shared, (job, outcome) => {
    if (outcome === 'waiting') reports.later(job, job.holders);
    if (outcome === 'nothing') reports.rest(job);
  });
  const scheduler = new PassScheduler(shared, reports);

  async function activity({ wake }: { wake: boolean }): Promise<RepairActivity> {
    if (wake) await workers.wake();
    const { meter, downtime } = shared;
    const { objects, archiveBytes, crossRegionBytes, failures, lastFailure } = meter;
    const totals = { objects, archiveBytes, crossRegionBytes, failures, lastFailure };
    return { ...totals, ...meter.rates(), jobs: workers.jobs, overdue: downtime.overdue() };
  }

  const running = [
    context.peer.serve({ 'repair.activity': activity }),
    context.peer.listen('repair.offered', () => void workers.wake()),
    ...shared.queue.listen(() => void workers.wake()),
    ...reports.listen(),
    ...scheduler.listen(),
    ...shared.margins.listen(),
    every(context.clock, TICK_MS, () => scheduler.tick()),
  ];
  return {
    async stop() {
      stopping.abort();
      for (const cancel of running) cancel();
    },
  };
}
