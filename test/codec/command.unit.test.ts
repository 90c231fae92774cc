import { existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { createCodec } from '#codec';
import { annualLossProbability, assess, candidates, recommend } from '../../tools/codec-bench/advice.js';
import { codecCommand } from '../../cli/commands/codec.js';
import { UsageError } from '../../packages/host/errors.js';
import { flipByte, md5, seededBytes, tempFolder } from '../support/index.js';
import { knownAnswers } from './known-answers.js';
import { everyType } from './support.js';

const root = tempFolder();
afterAll(() => rmSync(root, { recursive: true }));

const run = (...args: unknown[]) => codecCommand().parseAsync(args.map(String), { from: 'user' });
const usual = ['isa_l_rs_cauchy', 4, 2];
let folders = 0;

async function encoded(scheme: unknown[], content: Buffer, ...options: unknown[]) {
  const folder = join(root, String(folders++));
  writeFileSync(`${folder}.in`, content);
  await run('encode', ...scheme, `${folder}.in`, folder, ...options);
  return readdirSync(folder).map((_, index) => join(folder, String(index)));
}

test.each(everyType)(
  '$type: a file of several segments comes back without two archives',
  async ({ type, k, m }) => {
    const content = seededBytes(150_001);
    const archives = await encoded([type, k, m], content, '--segment', 50_000);
    const codec = createCodec({ type, k, m });
    expect(readFileSync(archives[0]!).length).toBe(3 * codec.fragmentSize(50_000) + codec.fragmentSize(1));
    await run('decode', type, k, m, join(root, 'out'), ...archives.slice(2).reverse());
    expect(md5(readFileSync(join(root, 'out')))).toBe(md5(content));
  },
);

test("archives are PyECLib's, with each kind of checksum", async () => {
  const cases = knownAnswers.filter(([type, k]) => type === 'isa_l_rs_cauchy' && k === 5);
  expect(cases).toHaveLength(3);
  for (const [type, k, m, size, checksums, digest] of cases) {
    const flags = ['--crc32', '--legacy-crc'].filter((flag) => checksums.includes(flag.split('-')[2]!));
    const archives = await encoded([type, k, m], seededBytes(size, 'known'), ...flags);
    expect(md5(Buffer.concat(archives.map((path) => readFileSync(path))))).toBe(digest);
  }
});

test('an empty file has empty archives', async () => {
  const archives = await encoded(usual, Buffer.alloc(0));
  expect(archives.map((path) => readFileSync(path).length)).toEqual([0, 0, 0, 0, 0, 0]);
  await run('decode', ...usual, join(root, 'empty'), ...archives.slice(2));
  expect(readFileSync(join(root, 'empty'))).toHaveLength(0);
});

test.each([
  ['cut in a fragment', ['--crc32'], (path: string) => truncateSync(path, 500), /4, segment 1: truncated/],
  ['cut between fragments', [], (path: string) => truncateSync(path, 660), /4, segment 2: truncated/],
  ['corrupt', ['--crc32'], (path: string) => flipByte(path, 800), /4, segment 2: corrupt/],
  ['corrupt without a CRC', [], (path: string) => flipByte(path, 800), /4, segment 2: it disagrees/],
  [
    'something else',
    [],
    (path: string) => writeFileSync(path, seededBytes(990)),
    /4, segment 0: not a fragment/,
  ],
  ['missing', [], (path: string) => rmSync(path), /ENOENT.*4/],
])('an archive that is %s is named, and the old output stays', async (_, flags, damage, message) => {
  const archives = await encoded(usual, seededBytes(3000), '--segment', 1000, ...flags);
  damage(archives[4]!);
  writeFileSync(join(root, 'precious'), 'old');
  const failure = await run('decode', ...usual, join(root, 'precious'), ...archives).catch((error) => error);
  expect(failure).toBeInstanceOf(UsageError);
  expect(failure.message).toMatch(message);
  expect(readFileSync(join(root, 'precious'), 'utf8')).toBe('old');
  expect(readdirSync(root).filter((name) => name.endsWith('.part'))).toEqual([]);
});

test('too few archives write nothing, and an input is never overwritten', async () => {
  const archives = await encoded(usual, seededBytes(3000));
  await expect(run('decode', ...usual, join(root, 'none'), ...archives.slice(3))).rejects.toThrow(
    /at least 4/,
  );
  expect(existsSync(join(root, 'none'))).toBe(false);
  await expect(run('decode', ...usual, archives[0], ...archives)).rejects.toThrow(/overwritten/);
  await expect(run('encode', ...usual, archives[1], join(archives[1]!, '..'))).rejects.toThrow(/overwritten/);
});

describe('bench', () => {
  const needs = {
    devices: 8,
    failures: 2,
    maxK: 12,
    segmentBytes: 2 ** 20,
    annualFailureRate: 0.02,
    rebuildHours: 24,
  };

  test.each([
    [8, 2, '5+2', true],
    [3, 2, '1+2', false],
    [15, 4, '10+4', true],
    [100, 3, '12+3', true],
  ])('for %i devices and %i failures it recommends %s', (devices, failures, scheme, writable) => {
    const asked = { ...needs, devices, failures };
    const speeds = { encodeBytesPerSecond: 1e9, decodeBytesPerSecond: 1e9 };
    const results = candidates(asked).map((codec) => ({ ...assess(codec, asked), ...speeds }));
    expect(results.every(({ k, m, tolerance }) => k + m <= devices && tolerance >= failures)).toBe(true);
    const best = recommend(results);
    expect([best.type, `${best.k}+${best.m}`, best.writable]).toEqual(['isa_l_rs_cauchy', scheme, writable]);

    const rival = { ...best, type: 'isa_l_rs_vand', encodeBytesPerSecond: 2e9, decodeBytesPerSecond: 2e9 };
    expect(recommend([...results, rival])).toBe(rival);
  });

  test('durability follows the stated model', () => {
    // Any of six fails in the year, and then two of the other five within a day.
    const byHand = 6 * 0.02 * 10 * (0.02 / 365.25) ** 2;
    expect(annualLossProbability(6, 2, needs) / byHand).toBeCloseTo(1, 5);
  });

  test('it prints JSON or a table, and refuses the impossible', async () => {
    const log = vi.spyOn(console, 'log').mockImplementation(() => {});
    const quick = ['--seconds', 0.05, '--segment', 65536, '--devices', 17];
    await run('bench', '--json', ...quick);
    await run('bench', ...quick);
    const [json, table] = log.mock.calls.map(([text]) => text);
    log.mockRestore();
    const { results, recommended } = JSON.parse(json);
    expect(new Set(results.map(({ type }: { type: string }) => type)).size).toBe(7);
    expect(recommended).toMatchObject({ m: 2, rebuildReads: 12 });
    expect(recommended.encodeBytesPerSecond).toBeGreaterThan(0);
    expect(table).toMatch(/flat_xor_hd_4[^]*apus up --devices 17 --scheme 12\+2[^]*Assumptions/);
    await expect(run('bench', '--devices', 2)).rejects.toThrow(/no scheme on 2 devices/);
  });
});
