import type { Clock, Tracer } from '#runtime';
import { checkHistory } from '../check/checker.js';
import type { Request } from '../check/history.js';
import { SimRandom } from '../parts/random.js';
import { World } from '../world.js';
import { aftermath } from './aftermath.js';
import { takeRingStep } from './chores.js';
import { Journal } from './journal.js';
import { type Focus, type SeedPlan, planFor } from './plan.js';
import { Stage } from './stage.js';
import { storm } from './storm.js';

export interface SeedResult {
  plan: SeedPlan;
  journal: Journal;
  requests: readonly Request[];
  events: number;
  virtualMs: number;
}

export interface SeedOptions extends Focus {
  print?: (line: string) => void;
  /** Makes a tracer that reads the run's clock. */
  tracer?: (clock: Clock) => Tracer;
}

const SEGMENT_BYTES = 256;
const PART_POWER = 2;
const ERROR_LEVEL = 50;
/** The only error that an actor may log: it tells the operator of damage, not of a bug. */
const EXPECTED_ERROR = 'the catalog is corrupt';
const LONGEST_RUN_MS = 1_800_000;

function hearLog(journal: Journal, line: string): void {
  const { level, process, msg, err, ...fields } = JSON.parse(line) as Record<string, unknown>;
  journal.note(
    () =>
      `  ${String(process)}: ${String(msg)} ${Object.values(fields)
        .map((each) => JSON.stringify(each))
        .join(' ')}`,
  );
  if (Number(level) < ERROR_LEVEL || String(msg).startsWith(EXPECTED_ERROR)) return;
  const stack = (err as { stack?: string } | undefined)?.stack ?? line;
  journal.violations.push({ promise: 'sound', text: `${String(process)}: ${String(msg)}: ${stack}` });
}

/** One seed, from an empty store to the verdict. */
export async function simulate(
  seed: number,
  { print, tracer, ...focus }: SeedOptions = {},
): Promise<SeedResult> {
  const random = new SimRandom(seed);
  const plan = planFor(random.fork(), focus);
  const journal = new Journal(print);
  const world = await World.start({
    seed: random.between(0, 2 ** 31),
    scheme: plan.scheme,
    devices: plan.devices,
    nodes: plan.nodes,
    transfer: plan.transfer,
    repairers: plan.repairers,
    tuning: plan.tuning,
    segmentSize: SEGMENT_BYTES,
    partPower: PART_POWER,
    tracer: journal,
    logLevel: print ? 'info' : 'error',
    onLog: (line) => hearLog(journal, line),
  });
  journal.now = () => world.scheduler.now;
  journal.tracer = tracer?.(world.clock);
  journal.note(() => JSON.stringify(plan));
  const stage = new Stage(world, plan, random.fork(), journal);
  world.onRingsHome = (version) => takeRingStep(stage, version);
  const { failed } = stage;
  process.on('unhandledRejection', failed);
  await world.scheduler
    .run(
      storm(stage, plan.faults).then(() => aftermath(stage)),
      LONGEST_RUN_MS,
    )
    .catch(failed);
  world.close();
  await new Promise(setImmediate);
  process.off('unhandledRejection', failed);

  const { requests } = stage.workload;
  for (const request of requests) stage.classify(request);
  const clockSpreadMs = stage.clockErrors.ahead + stage.clockErrors.behind;
  journal.violations.push(...checkHistory({ requests, clockSpreadMs }));
  return { plan, journal, requests, events: world.scheduler.events, virtualMs: world.scheduler.now };
}
