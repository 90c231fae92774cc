// Runs one pass over one device: it repeats a step at the allowed rate, and has the device keep a bookmark.
import type { AuditPass } from '#protocol';
import { runMachine, type RunTrace, untraced } from '#runtime';
import { auditMachine, type PassSteps } from './audit-machine.js';
import type { Job, Step, StepResult } from './job.js';
import { budgetOf, durationMs, type Rates } from './pace.js';

export interface PassPlan {
  step: Step;
  rates: () => Rates;
  /** How many times longer than `rates` ask each step and its rest should take now. */
  slowdown?: () => number;
  /** The pass's name in traces. Without one it is not traced. */
  title?: string;
  /** Its id in traces, if the job's own is shared by other passes. */
  traceId?: string;
  /** The bookmark under which the device keeps the pass's place. */
  bookmark?: AuditPass;
  from?: string;
  /** Is asked between steps whether the pass should go on. */
  goOn?: () => boolean;
  /** Cuts a rest short. */
  signal?: AbortSignal;
  onProgress?: (progress: number) => void;
}

const SAVE_EVERY_MS = 30_000;
/** A new rate takes effect within about this time. */
const NAP_MS = 4000;

class Pass implements PassSteps {
  #cursor: string;
  #result!: StepResult;
  #began = 0;
  #tookMs = 0;
  #savedAt: number;

  constructor(
    private readonly job: Job,
    private readonly plan: PassPlan,
  ) {
    this.#cursor = plan.from ?? '';
    this.#savedAt = job.context.clock.elapsed();
  }

  async check(): Promise<boolean> {
    this.#began = this.job.context.clock.elapsed();
    this.#result = await this.plan.step(this.job, this.#cursor, budgetOf(this.plan.rates()));
    this.#tookMs = this.job.context.clock.elapsed() - this.#began;
    this.plan.onProgress?.(this.#result.progress);
    this.#cursor = this.#result.next ?? '';
    return this.#result.next !== null;
  }

  isWanted(): boolean {
    const { signal, goOn = (): boolean => true } = this.plan;
    return !signal?.aborted && goOn();
  }

  napMs(): number {
    const { clock } = this.job.context;
    const { rates, slowdown = (): number => 1 } = this.plan;
    const left = this.#began + durationMs(this.#result, rates(), this.#tookMs) * slowdown() - clock.elapsed();
    return this.isWanted() && left > 0 ? Math.min(Math.ceil(left), clock.untilTick?.(NAP_MS) ?? NAP_MS) : 0;
  }

  isBookmarkDue(): boolean {
    return !!this.plan.bookmark && this.job.context.clock.elapsed() - this.#savedAt >= SAVE_EVERY_MS;
  }

  bookmark(): Promise<void> {
    return this.#save(this.#cursor);
  }

  finish(): Promise<void> {
    return this.#save(null);
  }

  async #save(cursor: string | null): Promise<void> {
    const { context, device, txn } = this.job;
    const pass = this.plan.bookmark;
    if (!pass) return;
    await context.callDevice(device, 'audit.bookmarks', { device, save: { pass, cursor } }, { txn });
    this.#savedAt = context.clock.elapsed();
  }
}

export function beginTrace(
  { context, txn, device }: Job,
  plan: Pick<PassPlan, 'title' | 'traceId'>,
): RunTrace {
  if (!plan.title) return untraced;
  const subject = `${plan.title} ${device}`;
  return context.tracer.begin({ machine: 'audit', txn: plan.traceId ?? txn, lane: 'auditor', subject });
}

/** Says whether the pass came to its end, and throws what made it fail. */
export async function runPass(job: Job, plan: PassPlan): Promise<boolean> {
  const trace = beginTrace(job, plan);
  const pass = new Pass({ ...job, trace }, plan);
  const end = await runMachine(auditMachine, pass, job.context.clock, trace, plan.signal);
  if (end.value === 'failed') throw end.context.cause;
  return end.value === 'complete';
}
