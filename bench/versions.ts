// What versions cost: a bucket with versioning beside a plain one, and a key with many versions beside one with ten.
//   node dist/bench/versions.js [rates] [history] [--rounds 5] [--seconds 3] [--large-mib 64] [--versions 10000]
// One store serves both sides over the Swift API. They take turns, and each ratio is the median of those of the rounds.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import { formatBytes, formatTable } from '../packages/host/terminal/table.js';
import { SwiftConnection } from '../tools/bench/connection.js';
import type { BenchWorkload, Figures } from '../tools/bench/load.js';
import { numbersIn } from './flags.js';
import { BenchTraffic } from './limits/traffic.js';
import { median } from './median.js';
import { APUS_UP, BenchStore } from './refill/store.js';
import { FEW_VERSIONS, HISTORY_REQUESTS, MeasuredKey, VERSIONED } from './versions/history.js';

const [KiB, MiB] = [2 ** 10, 2 ** 20];

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '3' },
    'large-mib': { type: 'string', default: '64' },
    versions: { type: 'string', default: '10000' },
  },
});

const numberOf = numbersIn(options);
const rounds = numberOf('rounds', 1);
const seconds = numberOf('seconds', 0.1);
const largeBytes = Math.round(numberOf('large-mib', 1) * MiB);
const manyVersions = Math.round(numberOf('versions', FEW_VERSIONS));

type Side = (round: number) => Promise<number>;

/** Gives the medians of both sides, and the ratio of the second to the first with its range. Round 0 only warms up. */
async function contrast(base: Side, other: Side): Promise<string[]> {
  const pairs: { base: number; other: number }[] = [];
  for (let round = 0; round <= rounds; round++) {
    // Each goes first in turn, so that a drift cancels.
    const pair =
      round % 2 === 0
        ? { base: await base(round), other: await other(round) }
        : { other: await other(round), base: await base(round) };
    if (round > 0) pairs.push(pair);
  }
  const ratios = pairs.map((pair) => pair.other / pair.base);
  return [
    median(pairs.map((pair) => pair.base)).toFixed(1),
    median(pairs.map((pair) => pair.other)).toFixed(1),
    `${median(ratios).toFixed(2)}x`,
    `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`,
  ];
}

function rateOf({ operationsPerSecond, errors, firstError }: Figures): number {
  if (errors > 0) throw new Error(`${errors} requests failed. The first: ${firstError}`);
  return operationsPerSecond;
}

async function rates({ url }: BenchStore): Promise<void> {
  const workloads: BenchWorkload[] = [
    { size: 4 * KiB, clients: 32 },
    { size: largeBytes, clients: 4 },
  ];
  const rows: string[][] = [];
  for (const workload of workloads) {
    const plain = await BenchTraffic.open(url, workload);
    const versioned = await BenchTraffic.open(url, workload, VERSIONED);
    for (const method of ['put', 'get'] as const) {
      const figures = await contrast(
        () => plain[method](seconds).then(rateOf),
        () => versioned[method](seconds).then(rateOf),
      );
      rows.push([`${method.toUpperCase()} of ${formatBytes(workload.size)}`, ...figures]);
    }
  }
  console.log(formatTable(['REQUESTS A SECOND', 'PLAIN', 'VERSIONED', 'RATIO', 'ROUNDS'], rows));
}

async function history({ url }: BenchStore): Promise<void> {
  const swift = await SwiftConnection.signIn(url, { user: 'test:tester', key: 'testing' });
  const many = await MeasuredKey.make(swift, 'many', manyVersions);
  // Writes lengthen a history, so each round has a short one of its own.
  const few: MeasuredKey[] = [];
  for (let round = 0; round <= rounds; round++)
    few.push(await MeasuredKey.make(swift, `few-${round}`, FEW_VERSIONS));
  const rows: string[][] = [];
  for (const [title, request] of Object.entries(HISTORY_REQUESTS)) {
    const figures = await contrast(
      (round) => few[round]!.time(request),
      () => many.time(request),
    );
    rows.push([title, ...figures]);
  }
  swift.close();
  console.log(
    formatTable(
      ['MS A REQUEST', `${FEW_VERSIONS} VERSIONS`, `${manyVersions} VERSIONS`, 'RATIO', 'ROUNDS'],
      rows,
    ),
  );
}

const parts = { rates, history };
const chosen = positionals.length > 0 ? positionals : Object.keys(parts);
if (!chosen.every((name) => Object.hasOwn(parts, name)))
  throw new Error(`Choose among ${Object.keys(parts).join(', ')}.`);
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const root = fs.mkdtempSync(`${tmpdir()}/apus-bench-`);
const store = new BenchStore(`${root}/store`);
await store.start(APUS_UP);
try {
  for (const name of chosen) await parts[name as keyof typeof parts](store);
} finally {
  await store.stop();
  fs.rmSync(root, { recursive: true });
}
