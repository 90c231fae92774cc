import { type ActorContext, asBackground, type RepairActivity } from '#protocol';
import { every, type Service } from '#runtime';
import { DEFAULT_TUNING, type Live, type Tuning } from '#settings';
import { Hints } from './hints.js';
import { PassScheduler } from './planner.js';
import { Workers } from './workers.js';
import { Workshop } from './workshop.js';

export { fullPass, type FullPassOptions } from './full-pass.js';
export { repairMachine } from './job-machine.js';
export { isRebalancing, publishNextStep, startRingSteps } from './ring-steps.js';
export type { PassResult } from './pass.js';

const TICK_MS = 1000;

/** A reconstructor keeps nothing that it could not find out again, so any number may run, start and stop. */
export function startReconstructor(context: ActorContext, tuning: Live<Tuning> = DEFAULT_TUNING): Service {
  const stopping = new AbortController();
  const workshop = new Workshop(asBackground(context), tuning, stopping.signal);
  const hints = new Hints(workshop);
  const workers = new Workers(workshop, (job, outcome) => {
    if (outcome === 'waiting') hints.later(job, job.holders);
    if (outcome === 'nothing') hints.rest(job);
  });
  const planner = new PassScheduler(workshop, hints);

  async function activity({ wake }: { wake: boolean }): Promise<RepairActivity> {
    if (wake) await workers.wake();
    const { meter, absences } = workshop;
    const { objects, archiveBytes, crossRegionBytes, failures, lastFailure } = meter;
    const totals = { objects, archiveBytes, crossRegionBytes, failures, lastFailure };
    return { ...totals, ...meter.rates(), jobs: workers.jobs, overdue: absences.overdue() };
  }

  const running = [
    context.peer.serve({ 'repair.activity': activity }),
    context.peer.listen('repair.offered', () => void workers.wake()),
    ...workshop.queue.listen(() => void workers.wake()),
    ...hints.listen(),
    ...planner.listen(),
    ...workshop.margins.listen(),
    every(context.clock, TICK_MS, () => planner.tick()),
  ];
  return {
    async stop() {
      stopping.abort();
      for (const cancel of running) cancel();
    },
  };
}
