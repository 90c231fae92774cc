// Turns the audit's rate limits into the size of one step and the rest after it.
import { MAX_AUDIT_FILES, MAX_AUDIT_PACKED } from '#protocol';
import type { Tuning } from '#settings';
import type { Budget, StepResult } from './job.js';

/** The limits hold for each device. Without a limit on files, a pass follows bytes alone. */
export type Rates = Pick<Tuning, 'auditBytesPerSecond' | 'auditFilesPerSecond'>;

export const FULL_SPEED: Rates = { auditBytesPerSecond: Infinity, auditFilesPerSecond: Infinity };

const STEP_SECONDS = 4;
const MAX_STEP_BYTES = 64 * 2 ** 20;
const MAX_STEP_ROWS = 1000;
const BUSY_SLOWDOWN = 4;
/** Small files cost more time than their bytes tell, so a pass leaves a busy device alone for at least half of the time. */
const BUSY_STEP_FACTOR = 2;
/** No file takes less room than a block. */
const BLOCK_BYTES = 4096;
const DEFAULT_ROWS_PER_SECOND = 50;

const filesPerSecond = (rates: Rates): number =>
  rates.auditFilesPerSecond ?? rates.auditBytesPerSecond / BLOCK_BYTES;

/** The rates for the search for ghost rows, which has no bytes to follow. */
export function rowRatesOf({ auditBytesPerSecond, auditFilesPerSecond }: Rates): Rates {
  return { auditBytesPerSecond, auditFilesPerSecond: auditFilesPerSecond ?? DEFAULT_ROWS_PER_SECOND };
}

export function budgetOf(rates: Rates): Budget {
  const share = (rate: number, most: number): number =>
    Math.max(1, Math.min(most, Math.ceil(rate * STEP_SECONDS)));
  return {
    files: share(filesPerSecond(rates), MAX_AUDIT_FILES),
    bytes: share(rates.auditBytesPerSecond, MAX_STEP_BYTES),
    packed: MAX_AUDIT_PACKED,
    rows: share(filesPerSecond(rates), MAX_STEP_ROWS),
  };
}

export const isPaused = (rates: Rates): boolean => !rates.auditBytesPerSecond || !filesPerSecond(rates);

/** How long a step that took `tookMs` and the rest after it must take together. */
export function durationMs(
  { spent, busy }: Pick<StepResult, 'spent' | 'busy'>,
  rates: Rates,
  tookMs = 0,
): number {
  if (isPaused(rates)) return Infinity;
  const ms = 1000 * Math.max(spent.files / filesPerSecond(rates), spent.bytes / rates.auditBytesPerSecond);
  if (!busy) return ms;
  return Math.max(
    ms * BUSY_SLOWDOWN,
    rates.auditFilesPerSecond === undefined ? tookMs * BUSY_STEP_FACTOR : 0,
  );
}
