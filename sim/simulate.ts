import { writeFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { formatTraceFile, Recorder } from '#tracing';
import { wholeNumber } from '../cli/options.js';
import { describeViolation } from './check/history.js';
import { SCHEMES } from './layout.js';
import { PLANTED_BUGS } from './planted.js';
import { FAULTS } from './run/faults/index.js';
import type { Focus } from './run/plan.js';
import { simulate } from './run/simulation.js';
import { Totals } from './run/totals.js';

interface Options extends Focus {
  seeds: number;
  from: number;
  seed?: number;
  trace?: string;
  plant?: keyof typeof PLANTED_BUGS;
  bail?: boolean;
}

const MAX_SEED = 2 ** 31 - 1;
const PROGRESS_EVERY = 250;

async function replay(seed: number, { trace: traceFile, scheme, faults }: Options): Promise<boolean> {
  let recorder: Recorder | undefined;
  const { journal } = await simulate(seed, {
    scheme,
    faults,
    print: console.log,
    tracer: traceFile ? (clock) => (recorder = new Recorder(clock)) : undefined,
  });
  if (traceFile && recorder) writeFileSync(traceFile, formatTraceFile(recorder.runs(), `seed ${seed}`));
  for (const violation of journal.violations) console.log(`\nSeed ${seed} ${describeViolation(violation)}`);
  if (journal.violations.length === 0) console.log(`\nSeed ${seed} keeps every promise.`);
  return journal.violations.length === 0;
}

async function sweep({ from, seeds, bail, scheme, faults }: Options): Promise<boolean> {
  const totals = new Totals();
  let failed = 0;
  for (let done = 1; done <= seeds && !(bail && failed > 0); done++) {
    const seed = from + done - 1;
    const result = await simulate(seed, { scheme, faults });
    totals.add(result);
    const [violation] = result.journal.violations;
    if (violation) console.log(`Seed ${seed} (${result.plan.scheme}) ${describeViolation(violation)}`);
    if (violation) failed++;
    if (done % PROGRESS_EVERY === 0) console.error(`${done} of ${seeds} seeds, ${failed} failed`);
  }
  console.log(totals.lines().join('\n'));
  const { user, system } = process.cpuUsage();
  console.error(`\n${((user + system) / 1e6).toFixed(0)} s of CPU`);
  if (failed > 0)
    console.log(
      '\nTo replay one: npm run simulate -- --seed S, with the same --scheme, --faults and --plant',
    );
  return failed === 0;
}

const options = new Command('npm run simulate --')
  .description("Runs the store's actors through seeded faults, and checks its promises.")
  .option('--seeds <count>', 'how many seeds to run', wholeNumber(1, MAX_SEED), 100)
  .option('--from <seed>', 'the first of them', wholeNumber(0, MAX_SEED), 1)
  .option('--bail', 'stop at the first seed that fails')
  .addOption(
    new Option('--seed <seed>', 'replay one seed, and print all that happens')
      .argParser(wholeNumber(0, MAX_SEED))
      .conflicts(['seeds', 'from', 'bail']),
  )
  .option('--trace <file>', 'with --seed: save a trace for the console and `apus trace --file`')
  .addOption(
    new Option('--plant <bug>', 'break the store first, to see the checker bite').choices(
      Object.keys(PLANTED_BUGS),
    ),
  )
  .addOption(new Option('--scheme <scheme>', 'only this policy').choices(Object.keys(SCHEMES)))
  .addOption(new Option('--faults <name...>', 'only these faults').choices(Object.keys(FAULTS)))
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
const passed = await (options.seed === undefined ? sweep(options) : replay(options.seed, options));
process.exitCode = passed ? 0 : 1;
