// What encryption costs: a bucket that encrypts by default beside a plain one, in one store and over the Swift API.
//   node dist/bench/encryption.js [--rounds 4] [--seconds 1.5] [--large-mib 64] [--huge-mib 512]
// The sides take turns, and each ratio is the median of those of the rounds. Linux only.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import { isEncrypted } from '#encryption';
import { setBucketEncryption, statObject } from '#gateway';
import { openClients } from '../packages/host/store/clients.js';
import { withStore } from '../packages/host/store/session.js';
import { formatBytes, formatTable } from '../packages/host/terminal/table.js';
import { SwiftConnection } from '../tools/bench/connection.js';
import type { BenchWorkload, Figures } from '../tools/bench/load.js';
import { numbersIn } from './flags.js';
import { BenchTraffic } from './limits/traffic.js';
import { median } from './median.js';
import { APUS_UP, BenchStore } from './refill/store.js';

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const ACCOUNT = 'AUTH_test';
const TARGET = 0.85;
const SAMPLE_MS = 50;
/** So short that each client makes one request. */
const ONCE = 0.01;

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '4' },
    seconds: { type: 'string', default: '1.5' },
    'large-mib': { type: 'string', default: '64' },
    'huge-mib': { type: 'string', default: '512' },
  },
});

const numberOf = numbersIn(options);
const rounds = numberOf('rounds', 1);
const seconds = numberOf('seconds', 0.1);
const largeBytes = Math.round(numberOf('large-mib', 1) * MiB);
const hugeBytes = Math.round(numberOf('huge-mib', 1) * MiB);

interface Sample {
  rate: number;
  /** Of all the store's processes, for one request. */
  cpuMs: number;
}

async function sample(store: BenchStore, work: () => Promise<Figures>): Promise<Sample> {
  const [before, began] = [store.cpuSeconds, performance.now()];
  const { operationsPerSecond, errors, firstError } = await work();
  const operations = (operationsPerSecond * (performance.now() - began)) / 1000;
  if (errors > 0) throw new Error(`${errors} requests failed. The first: ${firstError}`);
  return { rate: operationsPerSecond, cpuMs: (1000 * (store.cpuSeconds - before)) / operations };
}

/** A plain container and one that encrypts. Each gets an object, which shows that it is what it is taken for. */
async function openSides(store: BenchStore, workload: BenchWorkload): Promise<[BenchTraffic, BenchTraffic]> {
  const plain = await BenchTraffic.open(store.url, workload);
  const encrypted = await BenchTraffic.open(store.url, workload);
  const swift = await SwiftConnection.signIn(store.url, { user: 'test:tester', key: 'testing' });
  await withStore(store.dir, async ({ context }) => {
    const { gateway } = await openClients(context);
    const caller = gateway.storeCaller('bench');
    await setBucketEncryption(caller, { account: ACCOUNT, container: encrypted.container }, { isKms: false });
    for (const side of [plain, encrypted]) {
      await swift.request('PUT', `${side.container}/probe`, { body: Buffer.from('probe') });
      const name = { account: ACCOUNT, container: side.container, object: 'probe' };
      if (isEncrypted(await statObject(caller, 's3:GetObjectTagging', name)) !== (side === encrypted))
        throw new Error(`The container ${side.container} does not encrypt as it should.`);
    }
  });
  swift.close();
  return [plain, encrypted];
}

async function rates(store: BenchStore): Promise<void> {
  const rows: string[][] = [];
  for (const workload of [
    { size: 4 * KiB, clients: 32 },
    { size: largeBytes, clients: 4 },
  ]) {
    const sides = await openSides(store, workload);
    for (const method of ['put', 'get'] as const) {
      const [plain, encrypted]: [Sample[], Sample[]] = [[], []];
      // Round 0 only warms up. Each side goes first in turn, so that a drift cancels.
      for (let round = 0; round <= rounds; round++) {
        for (const side of round % 2 === 0 ? sides : [sides[1], sides[0]]) {
          const taken = await sample(store, () => side[method](seconds));
          if (round > 0) (side === sides[0] ? plain : encrypted).push(taken);
        }
      }
      const ratios = encrypted.map(({ rate }, at) => rate / plain[at]!.rate);
      const medians = (figure: keyof Sample): string[] =>
        [plain, encrypted].map((samples) =>
          median(samples.map((each) => each[figure])).toFixed(figure === 'rate' ? 1 : 2),
        );
      rows.push([
        `${method.toUpperCase()} of ${formatBytes(workload.size)}`,
        ...medians('rate'),
        `${median(ratios).toFixed(2)}x${median(ratios) < TARGET ? ` (below ${TARGET}x)` : ''}`,
        `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`,
        medians('cpuMs').join(' / '),
      ]);
    }
  }
  console.log(
    formatTable(['REQUESTS A SECOND', 'PLAIN', 'ENCRYPTED', 'RATIO', 'ROUNDS', 'CPU MS EACH'], rows),
  );
}

async function peakMib(store: BenchStore, traffic: BenchTraffic): Promise<string> {
  let peak = 0;
  const timer = setInterval(() => (peak = Math.max(peak, store.residentMib)), SAMPLE_MS);
  try {
    for (const method of ['put', 'get'] as const) await sample(store, () => traffic[method](ONCE));
  } finally {
    clearInterval(timer);
  }
  return Math.max(peak, store.residentMib).toFixed(0);
}

/** It runs first, while the store has not yet grown under other work. */
async function memory(store: BenchStore): Promise<void> {
  const rows: string[][] = [];
  for (const size of [largeBytes, hugeBytes]) {
    const [plain, encrypted] = await openSides(store, { size, clients: 1 });
    rows.push([
      `PUT and GET of ${formatBytes(size)}`,
      await peakMib(store, plain),
      await peakMib(store, encrypted),
    ]);
  }
  console.log(formatTable(['PEAK MIB OF THE STORE', 'PLAIN', 'ENCRYPTED'], rows));
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const root = fs.mkdtempSync(`${tmpdir()}/apus-bench-`);
const store = new BenchStore(`${root}/store`);
await store.start(APUS_UP);
try {
  await memory(store);
  await rates(store);
} finally {
  await store.stop();
  fs.rmSync(root, { recursive: true });
}
