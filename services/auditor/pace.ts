// Turns the audit's rate limits into the size of one step and the rest after it.
import { MAX_AUDIT_FILES } from '#protocol';
import type { Tuning } from '#settings';
import type { Budget, StepResult } from './job.js';

/** The limits hold for each device. */
export type Rates = Pick<Tuning, 'auditBytesPerSecond' | 'auditFilesPerSecond'>;

export const FULL_SPEED: Rates = { auditBytesPerSecond: Infinity, auditFilesPerSecond: Infinity };

const STEP_SECONDS = 4;
const MAX_STEP_BYTES = 64 * 2 ** 20;
const BUSY_SLOWDOWN = 4;

export function budgetOf(rates: Rates): Budget {
  const share = (rate: number, most: number): number =>
    Math.max(1, Math.min(most, Math.ceil(rate * STEP_SECONDS)));
  return {
    files: share(rates.auditFilesPerSecond, MAX_AUDIT_FILES),
    bytes: share(rates.auditBytesPerSecond, MAX_STEP_BYTES),
  };
}

export const isPaused = (rates: Rates): boolean => !rates.auditBytesPerSecond || !rates.auditFilesPerSecond;

/** How long a step and the rest after it must take together. */
export function durationMs({ spent, busy }: StepResult, rates: Rates): number {
  if (isPaused(rates)) return Infinity;
  const seconds = Math.max(spent.files / rates.auditFilesPerSecond, spent.bytes / rates.auditBytesPerSecond);
  return seconds * 1000 * (busy ? BUSY_SLOWDOWN : 1);
}
