import { expect, test } from 'vitest';
import { Tuning } from '#settings';
import { durationMs, isPaused, rowRatesOf } from '../../services/auditor/pace.js';

const DEFAULTS = Tuning.parse({});
const DAY_MS = 86_400_000;
const DISK_BYTES = 18e12;

test.each([
  ['packed archives', 0],
  ['files of one block', DISK_BYTES / 4096],
  ['files of 20 KB', DISK_BYTES / 20_000],
  ['files of 1 GB', DISK_BYTES / 1e9],
])('by default, a busy disk with 18 TB of %s is scrubbed within a month', (_, files) => {
  const gentleMs = (DEFAULTS.auditScrubHours * 3_600_000) / 4;
  const fullMs = durationMs({ spent: { files, bytes: DISK_BYTES }, busy: true }, DEFAULTS);
  expect((gentleMs + fullMs - gentleMs / 10) / DAY_MS).toBeLessThan(28);
});

test('a limit on files holds for files and for rows, and 0 pauses', () => {
  const rates = Tuning.parse({ auditFilesPerSecond: 5 });
  const step = { spent: { files: 20, bytes: 1000 }, busy: false };
  expect([durationMs(step, rates), durationMs(step, rowRatesOf(rates))]).toEqual([4000, 4000]);
  expect(durationMs(step, rowRatesOf(DEFAULTS))).toBe(400);
  const tunings = [{}, { auditFilesPerSecond: 0 }, { auditBytesPerSecond: 0 }];
  expect(tunings.map((tuning) => isPaused(Tuning.parse(tuning)))).toEqual([false, true, true]);
});

test('a step that takes long leaves a busy device alone for as long again', () => {
  expect(durationMs({ spent: { files: 256, bytes: 256 }, busy: true }, DEFAULTS, 3000)).toBe(6000);
});
