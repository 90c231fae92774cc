// Runs one seed: it plans the run, starts a world, goes through the fault and recovery phases, and checks the history.
// Every choice comes from the seed, so a change in the order of random draws changes what each seed does.
import { KEY_BYTES, MemoryKeyring } from '#encryption';
import type { Clock, Tracer } from '#runtime';
import { checkHistory } from '../check/checker.js';
import type { Request } from '../check/history.js';
import { SimRandom } from '../parts/random.js';
import { TAG_HEADER } from '../workload.js';
import { World } from '../world.js';
import { runRecoveryPhase } from './recovery-phase.js';
import { takeRingStep } from './commands.js';
import { Journal } from './journal.js';
import { LifecycleRun } from './lifecycle/index.js';
import { type SweepFilter, type SeedPlan, planFor } from './plan.js';
import { Scenario } from './scenario.js';
import { runFaultPhase } from './fault-phase.js';
import { VersionsRun } from './versions/index.js';

export interface SeedResult {
  plan: SeedPlan;
  journal: Journal;
  requests: readonly Request[];
  events: number;
  virtualMs: number;
}

export interface SeedOptions extends SweepFilter {
  print?: (line: string) => void;
  /** Makes a tracer that reads the run's clock. */
  tracer?: (clock: Clock) => Tracer;
  /** Take the place of what the seed has drawn. */
  settings?: Partial<SeedPlan>;
  /** Takes the place of the random clients and faults of a run with versions. */
  script?: (run: VersionsRun) => Promise<void>;
}

const SEGMENT_BYTES = 256;
/** Of so many seeds in a row, one has versions, and one has expiry and multipart uploads. */
const KINDS_OF_SEED = 4;
/** Of every eight seeds, these two have a plain bucket at feature level 2, where new stores begin. */
const LEVEL_2_SEEDS = [3, 6];
/** Of every 32 seeds, these encrypt. All are at feature level 2: a plain one, one with parts, and one with versions. */
const ENCRYPTED_SEEDS = [19, 22, 28];
const ROOT_KEY = { name: 'simulated', secret: Buffer.alloc(KEY_BYTES, 1) };
const PART_POWER = 2;
const ERROR_LEVEL = 50;
/** The only error that an actor may log: it tells the operator of damage, not of a bug. */
const EXPECTED_ERROR = 'the catalog is corrupt';
const LONGEST_RUN_MS = 1_800_000;

function checkLogLine(journal: Journal, line: string): void {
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

/** Every write has the tag among its metadata, so a disk that shows the tag's name has been sent something plain. */
function checkNothingReadable(scenario: Scenario): void {
  for (const medium of scenario.media) {
    for (const [path, { bytes }] of medium.files())
      if (bytes.includes(TAG_HEADER)) scenario.fail('sound', `${path} holds metadata that is not sealed.`);
  }
}

async function runPlainPhases(scenario: Scenario, { faults, lifecycle }: SeedPlan): Promise<void> {
  const run = lifecycle ? new LifecycleRun(scenario) : undefined;
  await (run ? run.runFaultPhases(faults) : runFaultPhase(scenario, faults));
  await runRecoveryPhase(scenario, run);
}

async function runVersionPhases(
  run: VersionsRun,
  { faults }: SeedPlan,
  { script }: SeedOptions,
): Promise<void> {
  await (script ? script(run) : run.runFaultPhases(faults));
  await run.recover();
}

/** One seed, from an empty store to the verdict. */
export async function simulate(seed: number, options: SeedOptions = {}): Promise<SeedResult> {
  const { print, tracer, settings } = options;
  const random = new SimRandom(seed);
  const versions = options.versions ?? (!options.lifecycle && seed % KINDS_OF_SEED === 0);
  const lifecycle = !versions && (options.lifecycle ?? seed % KINDS_OF_SEED === 2);
  const level = options.encrypted || LEVEL_2_SEEDS.includes(seed % 8) ? 2 : 1;
  const plan = { ...planFor(random.fork(), { ...options, lifecycle, versions }, level), ...settings };
  if (plan.level === 2 && (options.encrypted ?? ENCRYPTED_SEEDS.includes(seed % 32))) plan.encrypted = true;
  const journal = new Journal(print);
  const world = await World.start({
    seed: random.between(0, 2 ** 31),
    scheme: plan.scheme,
    devices: plan.devices,
    nodes: plan.nodes,
    transfer: plan.transfer,
    repairers: plan.repairers,
    level: plan.level,
    keyring: plan.encrypted && new MemoryKeyring([ROOT_KEY], true),
    multipart: lifecycle,
    rules: versions,
    tuning: plan.tuning,
    segmentSize: SEGMENT_BYTES,
    partPower: PART_POWER,
    tracer: journal,
    logLevel: print ? 'info' : 'error',
    onLog: (line) => checkLogLine(journal, line),
  });
  journal.now = () => world.scheduler.now;
  journal.tracer = tracer?.(world.clock);
  journal.note(() => JSON.stringify(plan));
  const scenario = new Scenario(world, plan, random.fork(), journal);
  world.onRingsHome = (version) => takeRingStep(scenario, version);
  const { failed } = scenario;
  process.on('unhandledRejection', failed);
  const run = plan.versions && new VersionsRun(scenario, plan.versions);
  const phases = run ? runVersionPhases(run, plan, options) : runPlainPhases(scenario, plan);
  await world.scheduler.run(phases, LONGEST_RUN_MS).catch(failed);
  if (plan.encrypted) checkNothingReadable(scenario);
  world.close();
  await new Promise(setImmediate);
  process.off('unhandledRejection', failed);

  const { requests } = scenario.workload;
  for (const request of requests) scenario.classify(request);
  const clockSpreadMs = scenario.clockErrors.ahead + scenario.clockErrors.behind;
  journal.violations.push(...(run?.check() ?? checkHistory({ requests, clockSpreadMs })));
  return { plan, journal, requests, events: world.scheduler.events, virtualMs: world.scheduler.now };
}
