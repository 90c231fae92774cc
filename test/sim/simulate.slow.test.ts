import { readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { parseTraceFile } from '#tracing';
import { VERSION_CHECKS } from '../../sim/check/versions/history.js';
import { PLANTED_BUGS } from '../../sim/planted.js';
import { CHECKS } from '../../sim/run/journal.js';
import { simulate } from '../../sim/run/simulation.js';
import { tempFolder, TestProcess } from '../support/index.js';

const SIMULATE = fileURLToPath(new URL('../../dist/sim/simulate.js', import.meta.url));
const PATIENCE = { timeout: 900_000 };
/** Seeds that catch the rarer bugs. Should one stop doing so, the search goes on through all the others. */
const LIKELY_SEEDS: Record<string, number> = {
  'commit-before-quorum': 10,
  'no-journal-sync': 3,
  'revert-unconfirmed': 11,
  'expire-unchecked': 14,
  'skip-checksum': 18,
  'ignore-write-errors': 21,
  'health-ignores-faults': 49,
  'free-named-parts': 2,
  'free-old-versions-parts': 32,
  'skip-lock-check': 20,
};
const BUGS_OF_VERSIONS = ['free-old-versions-parts', 'skip-lock-check'];
/** A sample this small may well miss these. */
const RARE_CHECKS = [
  'lock: held against a clock',
  'versions: settled by the sweep',
  'versions: read with devices gone',
];
const run = (...args: string[]) => new TestProcess(process.execPath, [SIMULATE, ...args]).ended();

test('a sample of seeds keeps every promise, and comes by every check', PATIENCE, async () => {
  const { code, stdout } = await run('--seeds', '32', '--jobs', '2');
  expect(stdout).not.toContain('breaks');
  expect(stdout).toMatch(/seeds +32\n/);
  for (const check of [...CHECKS, ...VERSION_CHECKS].filter((each) => !RARE_CHECKS.includes(each)))
    expect(stdout).toMatch(new RegExp(`^  ${check} +[1-9]`, 'm'));
  expect(code).toBe(0);
});

test('a seed tells the same story in a fresh process as after other seeds, and saves its trace', async () => {
  const folder = tempFolder();
  const file = path.join(folder, 'trace.json');
  const { stdout } = await run('--seed', '7', '--trace', file);
  const lines: string[] = [];
  await simulate(6);
  await simulate(7, { print: (line) => lines.push(line) });
  expect(lines.length).toBeGreaterThan(20);
  expect(stdout).toBe(`${lines.join('\n')}\n\nSeed 7 keeps every promise.\n`);
  expect(parseTraceFile(readFileSync(file, 'utf8')).runs.map(({ machine }) => machine)).toContain('put');
  rmSync(folder, { recursive: true });
});

test.each(Object.keys(PLANTED_BUGS))(
  'the planted bug %s is caught within 200 seeds',
  PATIENCE,
  async (bug) => {
    const versions = BUGS_OF_VERSIONS.includes(bug);
    const search = (from: number) =>
      run(
        '--from',
        `${from}`,
        '--seeds',
        `${201 - from}`,
        '--bail',
        '--plant',
        bug,
        versions ? '--versions' : '--no-versions',
      );
    const likely = await search(LIKELY_SEEDS[bug] ?? 1);
    const { code, stdout } = likely.code === 0 ? await search(1) : likely;
    // A broken promise, and no mere exception of the patch.
    expect(stdout).toMatch(/^Seed \d+ \S+ breaks "(?!no actor fails)/);
    expect(code).toBe(1);
    expect((await simulate(Number(stdout.split(' ')[1]), { versions })).journal.violations).toEqual([]);
  },
);

test('a sweep goes on past a failing seed, and lists them all', PATIENCE, async () => {
  const { code, stdout } = await run('--seeds', '5', '--jobs', '2', '--plant', 'no-folder-sync');
  // Seeds 3 and 4 pack their objects, which have no folders to sync.
  expect(stdout).toMatch(/^Failed: 1 2 5$/m);
  expect(code).toBe(1);
});
