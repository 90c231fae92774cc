// How long a store takes to refill one replaced disk of eight (4+2) and to scrub them all, beside others with the same data.
//   node dist/bench/refill.js [--work COUNTxBYTES]... [--keep FOLDER] [--released CHECKOUT]
//                             [--peer-up COMMAND --peer-repair COMMAND]
// CHECKOUT is another commit of Apus, built with `npm ci`. Speeds are given in those of the last store for each job.
// The peer's commands run in a shell with $DIR and $PORT set. The first prints `ready URL` and serves the user
// test:tester until SIGTERM, with a disk at $DIR/*/d1. The second is one pass of its repair, and is repeated until
// the disk is full again. Apus is given no command: the clock starts when the disk is swapped.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { formatBytes, formatTable } from '../packages/host/terminal/table.js';
import { scrub } from './refill/scrub.js';
import { BenchStore, commandsOf } from './refill/store.js';
import { refill, type Result } from './refill/swap.js';

const SETTLE_MS = 3000;

const { values: options } = parseArgs({
  options: {
    work: { type: 'string', multiple: true, default: [`64x${32 * 2 ** 20}`, '10000x4096'] },
    keep: { type: 'string' },
    released: { type: 'string' },
    'peer-up': { type: 'string' },
    'peer-repair': { type: 'string' },
  },
});
const root = path.resolve(options.keep ?? fs.mkdtempSync(`${tmpdir()}/apus-bench-`));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

interface Contender {
  name: string;
  up: string;
  repair?: string;
  audit?: string;
}

type Results = { refill: Result; scrub?: Result };

const contenders: Contender[] = [{ name: 'apus', ...commandsOf() }];
if (options.released) {
  const cli = path.resolve(options.released, 'dist/cli/main.js');
  if (!fs.existsSync(cli)) throw new Error(`There is no ${cli}. Run npm ci in that checkout.`);
  contenders.push({ name: 'released', ...commandsOf(cli) });
}
if (options['peer-up'])
  contenders.push({ name: 'peer', up: options['peer-up'], repair: options['peer-repair'] });

/** The store is started afresh before each job, so that its memory shows what that takes. */
async function measure({ name, up, repair, audit }: Contender, work: string): Promise<Results> {
  const [objects = 0, size = 0] = work.split('x').map(Number);
  const store = new BenchStore(`${root}/${name}-${work}`);
  const run = async <T>(job: () => Promise<T>): Promise<T> => {
    await store.start(up);
    await sleep(SETTLE_MS);
    return job().finally(() => store.stop());
  };
  await run(() => store.fill(objects, size).then(() => sleep(SETTLE_MS)));
  const scrubbed = audit === undefined ? undefined : await run(() => scrub(store, audit));
  const results = { scrub: scrubbed, refill: await run(() => refill(store, repair)) };
  console.error(`${name} ${work}: ${JSON.stringify(results)}`);
  return results;
}

const rows: (string | number)[][] = [];
for (const work of options.work) {
  const [objects, size = 0] = work.split('x').map(Number);
  const measured: [string, Results][] = [];
  for (const contender of contenders) measured.push([contender.name, await measure(contender, work)]);
  for (const job of ['refill', 'scrub'] as const) {
    const results = measured.flatMap(([name, { [job]: result }]) => (result ? { name, ...result } : []));
    const last = results.at(-1)!;
    for (const { name, archives, seconds, cpuSeconds, idleMib, peakMib } of results) {
      const speed = archives / seconds / (last.archives / last.seconds);
      const figures = [
        seconds.toFixed(1),
        cpuSeconds.toFixed(1),
        idleMib.toFixed(0),
        peakMib.toFixed(0),
        `${speed.toFixed(1)}x`,
      ];
      rows.push([`${objects} of ${formatBytes(size)}`, job, name, archives, ...figures]);
    }
  }
}
console.log(
  formatTable(
    ['OBJECTS', 'JOB', 'STORE', 'ARCHIVES', 'SECONDS', 'CPU S', 'IDLE MIB', 'PEAK MIB', 'SPEED'],
    rows,
  ),
);
if (!options.keep) fs.rmSync(root, { recursive: true });
