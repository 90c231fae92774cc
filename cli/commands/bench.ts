import { type Command, InvalidArgumentError } from 'commander';
import { UsageError } from '#host';
import { loadSettings, readConfig, StoreDir, urlOf, userOf } from '#host/store';
import { formatBytes, formatTable, withProgress } from '#host/terminal';
import { type Policy, schemeOf } from '#ring';
import { type Figures, runWorkload, SwiftConnection, type BenchWorkload } from '../../tools/bench/index.js';
import { type DirOption, repeated, storeCommand, userOption, wholeNumber } from '../options.js';

interface BenchOptions extends DirOption {
  url?: string;
  user?: string;
  policy?: string[];
  size?: number;
  clients?: number;
  seconds: number;
  json?: boolean;
}

interface Result extends BenchWorkload {
  policy: string;
  scheme: string | undefined;
  put: Figures;
  get: Figures;
}

const PROGRESS_MS = 500;
const MIB = 2 ** 20;
const MAX_SIZE = 1024 * MIB;
const WORKLOADS: BenchWorkload[] = [
  { size: 4096, clients: 32 },
  { size: MIB, clients: 16 },
  { size: 64 * MIB, clients: 4 },
];

function parseSize(text: string): number {
  const [, count, unit = ''] = /^(\d+) ?([kmg]?)(?:i?b)?$/i.exec(text) ?? [];
  const size = Number(count) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase());
  if (size <= MAX_SIZE) return size;
  throw new InvalidArgumentError('It must be a size up to 1GiB, such as 4KiB or 64MiB.');
}

function formatResults(results: readonly Result[]): string {
  const rows = results.flatMap((result) =>
    (['put', 'get'] as const).map((phase) => {
      const { operationsPerSecond, bytesPerSecond, p50Ms, p99Ms, errors } = result[phase];
      const setting = [
        result.policy,
        result.scheme ?? '-',
        formatBytes(result.size),
        result.clients,
        phase.toUpperCase(),
      ];
      return [
        ...setting,
        operationsPerSecond.toFixed(1),
        (bytesPerSecond / MIB).toFixed(1),
        p50Ms.toFixed(1),
        p99Ms.toFixed(1),
        errors,
      ];
    }),
  );
  return formatTable(
    ['POLICY', 'SCHEME', 'SIZE', 'CLIENTS', '', 'OPS/S', 'MIB/S', 'P50 MS', 'P99 MS', 'ERRORS'],
    rows,
  );
}

async function bench(options: BenchOptions): Promise<void> {
  const { size, clients, seconds } = options;
  const dir = new StoreDir(options.dir);
  const topology = (await loadSettings(dir))?.topology;
  const usable = (policy: Policy): string[] => (policy.deprecated ? [] : [policy.name]);
  const policies = options.policy ?? topology?.policies.flatMap(usable) ?? [undefined];
  const workloads =
    size === undefined
      ? WORKLOADS.map((each) => ({ ...each, clients: clients ?? each.clients }))
      : [{ size, clients: clients ?? 16 }];
  const url = options.url ?? urlOf(await readConfig(dir));
  const swift = await SwiftConnection.signIn(url, await userOf(dir, options.user)).catch((error: Error) => {
    throw error instanceof UsageError
      ? error
      : new UsageError(`Cannot reach ${url} (${error.message}). Is the store running?`);
  });

  // The first Ctrl-C ends the load, and the objects are still deleted.
  const interrupted = new AbortController();
  process.once('SIGINT', () => interrupted.abort());
  const runs = workloads.flatMap((workload) => policies.map((policy) => ({ workload, policy })));
  const results: Result[] = [];
  await withProgress('Measuring', async (progress) => {
    for (const { workload, policy } of runs) {
      if (interrupted.signal.aborted) return;
      const began = performance.now();
      const show = (): void => {
        const share = Math.min(1, (performance.now() - began) / (2000 * seconds));
        const detail = `${formatBytes(workload.size)} in ${policy ?? 'the default policy'}`;
        progress.update((results.length + share) / runs.length, detail);
      };
      show();
      const timer = setInterval(show, PROGRESS_MS);
      const known = policy === undefined ? undefined : topology?.policyNamed(policy);
      const figures = await runWorkload(swift, policy, workload, {
        seconds,
        signal: interrupted.signal,
      }).finally(() => clearInterval(timer));
      results.push({
        policy: policy ?? 'default',
        scheme: known && schemeOf(known),
        ...workload,
        ...figures,
      });
    }
  }).finally(() => swift.close());

  console.log(
    options.json ? JSON.stringify({ version: 1, seconds, results }, null, 2) : formatResults(results),
  );
  const firstError = results.map(({ put, get }) => put.firstError ?? get.firstError).find(Boolean);
  if (firstError) throw new UsageError(`Some requests failed. The first: ${firstError}.`);
}

export function benchCommand(): Command {
  return storeCommand(
    'bench',
    'measure a running store over HTTP, and compare its policies; it deletes what it writes',
  )
    .option('--policy <name>', 'repeat for more (default: every policy that takes new containers)', repeated)
    .option('--size <bytes>', 'of each object (default: 4KiB, 1MiB and 64MiB in turn)', parseSize)
    .option(
      '--clients <count>',
      'requests at a time (default: 32, 16 and 4; 16 with --size)',
      wholeNumber(1, 1000),
    )
    .option('--seconds <count>', 'of writing, and then of reading', wholeNumber(1, 600), 5)
    .option('--url <url>', "a proxy (default: DIR's own)")
    .addOption(userOption())
    .option('--json', 'print JSON')
    .action(bench);
}
