// How long a store takes to refill one replaced disk of eight (4+2), beside a peer with the same data.
//   node dist/bench/refill.js [--work COUNTxBYTES]... [--keep FOLDER] [--peer-up COMMAND --peer-repair COMMAND]
// The peer's commands run in a shell with $DIR and $PORT set. The first prints `ready URL` and serves the user
// test:tester until SIGTERM, with a disk at $DIR/*/d1. The second is one pass of its repair, and is repeated until
// the disk is full again. Apus is given no command: the clock starts when the disk is swapped.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { formatBytes, formatTable } from '../packages/host/terminal/table.js';
import { APUS_UP, BenchStore } from './refill/store.js';
import { refill, type Result } from './refill/swap.js';

const SETTLE_MS = 3000;

const { values: options } = parseArgs({
  options: {
    work: { type: 'string', multiple: true, default: [`64x${32 * 2 ** 20}`, '10000x4096'] },
    keep: { type: 'string' },
    'peer-up': { type: 'string' },
    'peer-repair': { type: 'string' },
  },
});
const root = path.resolve(options.keep ?? fs.mkdtempSync(`${tmpdir()}/apus-bench-`));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** The store is started afresh after its filling, so that its memory shows what repair takes. */
async function measure(name: string, work: string, up: string, repair?: string): Promise<Result> {
  const [objects = 0, size = 0] = work.split('x').map(Number);
  const store = new BenchStore(`${root}/${name}-${work}`);
  await store.start(up);
  await store.fill(objects, size);
  await sleep(SETTLE_MS);
  await store.stop();
  await store.start(up);
  await sleep(SETTLE_MS);
  const result = await refill(store, repair).finally(() => store.stop());
  console.error(`${name} ${work}: ${JSON.stringify(result)}`);
  return result;
}

const rows: (string | number)[][] = [];
for (const work of options.work) {
  const [objects, size = 0] = work.split('x').map(Number);
  const results: [string, Result][] = [['apus', await measure('apus', work, APUS_UP)]];
  if (options['peer-up'])
    results.push(['peer', await measure('peer', work, options['peer-up'], options['peer-repair'])]);
  const [, slowest] = results.at(-1)!;
  for (const [name, { archives, seconds, cpuSeconds, idleMib, peakMib }] of results) {
    const speed = archives / seconds / (slowest.archives / slowest.seconds);
    const figures = [
      seconds.toFixed(1),
      cpuSeconds.toFixed(1),
      idleMib.toFixed(0),
      peakMib.toFixed(0),
      `${speed.toFixed(1)}x`,
    ];
    rows.push([`${objects} of ${formatBytes(size)}`, name, archives, ...figures]);
  }
}
console.log(
  formatTable(['OBJECTS', 'STORE', 'ARCHIVES', 'SECONDS', 'CPU S', 'IDLE MIB', 'PEAK MIB', 'SPEED'], rows),
);
if (!options.keep) fs.rmSync(root, { recursive: true });
