// Compares `apus ring` with swift-ring-builder, both run as commands. See docs/internals/rings.md.
import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { balanceOf, dispersionOf, movementBetween, Ring, type Device } from '#ring';

const options = new Command('ring')
  .option('--swift-results <folder>', "where to keep Swift's slow half, and find it again")
  .option('--python <path>', 'a Python that has Swift', '/usr/bin/python3')
  .parse()
  .opts<{ swiftResults?: string; python: string }>();

const STEPS = ['build', 'grow'] as const;
type Step = (typeof STEPS)[number];
/** A prime, so that the sample has every remainder of the handoff walk's step. */
const SAMPLE_STRIDE = 257;

const inProject = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const ringPath = (folder: string, step: Step): string => join(folder, `${step}.ring.gz`);
const ringAfter = (folder: string, step: Step): Ring =>
  Ring.parse(readFileSync(ringPath(folder, step)), step);

function runSteps(folder: string, command: string[]): void {
  if (existsSync(ringPath(folder, 'grow'))) return;
  execFileSync(inProject('bench/ring-steps.sh'), [folder, ...command], { stdio: 'inherit' });
}

function cpuSeconds(folder: string, step: Step): number {
  const [user, system] = readFileSync(join(folder, `${step}.cpu`), 'utf8').split(' ');
  return Number(user) + Number(system);
}

/** Both tools' rings are measured by the same code. */
function figures(folder: string, step: Step): Record<string, number> {
  const { data, replicas } = ringAfter(folder, step);
  return {
    'CPU s': Number(cpuSeconds(folder, step).toFixed(2)),
    'balance %': Number(balanceOf(data, replicas).worst.toFixed(3)),
    'dispersion %': dispersionOf(data).percent,
    ...(step === 'grow' && { moved: movementBetween(ringAfter(folder, 'build').data, data).moved }),
  };
}

function checkPlacement(folder: string): number {
  const ring = ringAfter(folder, 'grow');
  const args = [inProject('bench/ring_peer.py'), ringPath(folder, 'grow'), String(SAMPLE_STRIDE)];
  const lines = execFileSync(options.python, args, { encoding: 'utf8', maxBuffer: 2 ** 28 })
    .trim()
    .split('\n');
  const ids = (devices: Iterable<Device>): string[] => Array.from(devices, ({ id }) => id);
  for (const line of lines) {
    const [part, ...expected] = JSON.parse(line) as [number, string[], string[]];
    deepStrictEqual([ids(ring.primaries(part)), ids(ring.handoffs(part))], expected);
  }
  return lines.length;
}

const scratch = mkdtempSync(join(tmpdir(), 'apus-ring-bench-'));
try {
  const [apus, swift] = [join(scratch, 'apus'), options.swiftResults ?? join(scratch, 'swift')];
  runSteps(apus, [process.execPath, inProject('dist/cli/main.js'), 'ring']);
  runSteps(swift, ['swift-ring-builder']);
  console.log(`${cpus()[0]?.model}, Node ${process.version}`);
  for (const step of STEPS) {
    console.log(`${step}: ${(cpuSeconds(swift, step) / cpuSeconds(apus, step)).toFixed(1)} times as fast`);
    console.table({ apus: figures(apus, step), swift: figures(swift, step) });
  }
  console.log(
    `Swift reads the same primaries and handoffs from our ring in ${checkPlacement(apus)} sampled partitions.`,
  );
} finally {
  rmSync(scratch, { recursive: true });
}
