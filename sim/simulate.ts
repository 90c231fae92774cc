// `npm run simulate`: sweeps many seeds through the simulator, or replays one.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Command, Option } from 'commander';
import { TRANSFER_MODES } from '#runtime';
import { formatTraceFile, TraceRecorder } from '#tracing';
import { wholeNumber } from '../cli/options.js';
import { describeViolation } from './check/history.js';
import { SCHEMES } from './layout.js';
import { PLANTED_BUGS } from './planted.js';
import { FAULTS } from './run/faults/index.js';
import type { SweepFilter } from './run/plan.js';
import { ChildRunner, localRunner, type Runner, serveParent } from './run/runners.js';
import { simulate } from './run/simulation.js';
import { SweepTotals } from './run/totals.js';

interface Options extends SweepFilter {
  seeds: number;
  from: number;
  seed?: number;
  trace?: string;
  plant?: keyof typeof PLANTED_BUGS;
  bail?: boolean;
  jobs: number;
  child?: boolean;
}

const MAX_SEED = 2 ** 31 - 1;
const MAX_JOBS = 256;
const PROGRESS_EVERY = 250;

async function replay(seed: number, { trace: traceFile, ...filter }: Options): Promise<boolean> {
  let recorder: TraceRecorder | undefined;
  const { journal } = await simulate(seed, {
    ...filter,
    print: console.log,
    tracer: traceFile ? (clock) => (recorder = new TraceRecorder(clock)) : undefined,
  });
  if (traceFile && recorder) writeFileSync(traceFile, formatTraceFile(recorder.runs(), `seed ${seed}`));
  for (const violation of journal.violations) console.log(`\nSeed ${seed} ${describeViolation(violation)}`);
  if (journal.violations.length === 0) console.log(`\nSeed ${seed} keeps every promise.`);
  return journal.violations.length === 0;
}

async function sweep(options: Options): Promise<boolean> {
  const { from, seeds, bail, jobs } = options;
  const began = performance.now();
  const seconds = (): string => `${((performance.now() - began) / 1000).toFixed(0)} s`;
  const totals = new SweepTotals();
  const failed: number[] = [];
  let taken = 0;
  let done = 0;
  const work = async (runner: Runner): Promise<void> => {
    while (taken < seeds && !(bail && failed.length > 0)) {
      const summary = await runner.run(from + taken++);
      totals.add(summary);
      if (summary.failure) {
        console.log(`Seed ${summary.seed} ${summary.failure}`);
        failed.push(summary.seed);
      }
      if (++done % PROGRESS_EVERY === 0)
        console.error(`${done} of ${seeds} seeds in ${seconds()}, ${failed.length} failed`);
    }
    runner.close();
  };
  const newRunner = (): Runner =>
    jobs === 1
      ? localRunner(options)
      : new ChildRunner(fileURLToPath(import.meta.url), ['--child', ...process.argv.slice(2)]);
  await Promise.all(Array.from({ length: jobs }, newRunner).map(work));
  console.log(totals.lines().join('\n'));
  console.error(`\nIt took ${seconds()}.`);
  if (failed.length === 0) return true;
  console.log(`\nFailed: ${failed.sort((a, b) => a - b).join(' ')}`);
  console.log(
    'To replay one: npm run simulate -- --seed S, with the same --scheme, --faults, --transfer, --lifecycle, --versions, --encrypted and --plant',
  );
  return false;
}

const options = new Command('npm run simulate --')
  .description("Runs the store's actors through seeded faults, and checks its promises.")
  .option('--seeds <count>', 'how many seeds to run', wholeNumber(1, MAX_SEED), 100)
  .option('--from <seed>', 'the first of them', wholeNumber(0, MAX_SEED), 1)
  .option('--jobs <count>', 'how many processes share them', wholeNumber(1, MAX_JOBS), 1)
  .addOption(new Option('--child').hideHelp())
  .option('--bail', 'stop at the first seed that fails')
  .addOption(
    new Option('--seed <seed>', 'replay one seed, and print all that happens')
      .argParser(wholeNumber(0, MAX_SEED))
      .conflicts(['seeds', 'from', 'jobs', 'bail']),
  )
  .option('--trace <file>', 'with --seed: save a trace for the console and `apus trace --file`')
  .addOption(
    new Option('--plant <bug>', 'break the store first, to see the checker bite').choices(
      Object.keys(PLANTED_BUGS),
    ),
  )
  .addOption(new Option('--scheme <scheme>', 'only this policy').choices(Object.keys(SCHEMES)))
  .addOption(new Option('--faults <name...>', 'only these faults').choices(Object.keys(FAULTS)))
  .addOption(new Option('--transfer <mode>', 'only this mode').choices(TRANSFER_MODES))
  .option('--lifecycle', 'expiry and multipart uploads in every seed, and not just in every fourth')
  .addOption(
    new Option('--versions', 'a bucket with versions in every seed, and not just in every fourth').conflicts(
      'lifecycle',
    ),
  )
  .option('--no-versions', 'a plain bucket in every seed')
  .option('--encrypted', 'encryption in every seed, and not just in three of 32')
  .option('--no-encrypted', 'encryption in no seed')
  .hook('preAction', (command) => {
    const { trace, seed } = command.opts<Options>();
    if (trace !== undefined && seed === undefined) command.error('error: --trace needs --seed');
  })
  .action(() => undefined)
  .parse()
  .opts<Options>();

// Thousands of faults are thrown and caught in a sweep. A replay has the stacks.
if (options.seed === undefined) Error.stackTraceLimit = 0;
if (options.plant) PLANTED_BUGS[options.plant]();
if (options.child) serveParent(localRunner(options));
else {
  const passed = await (options.seed === undefined ? sweep(options) : replay(options.seed, options));
  process.exitCode = passed ? 0 : 1;
}
