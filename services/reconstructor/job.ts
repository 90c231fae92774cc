import { isFault, messageOf, type RepairJob, StoreError } from '#protocol';
import { type Case, PartitionDiff, Scan } from '#repair';
import { forEachLimited, runMachine, type RunTrace } from '#runtime';
import { type JobSteps, repairMachine } from './job-machine.js';
import { Mending } from './mend.js';
import { regionLane } from './queue.js';
import { reclaim } from './reclaim.js';
import type { Workshop } from './workshop.js';

const PRESSURE_CHECK_MS = 1000;

/** The steps of one partition's repair. */
class Job implements JobSteps {
  readonly trace: RunTrace;
  mended = 0;
  left = 0;
  waiting = 0;
  readonly #scan: Scan;
  readonly #diff: PartitionDiff;
  readonly #referred = new Set<number>();
  #pages: AsyncGenerator<Case[], void> | undefined;
  #page: Case[] = [];
  #hasActed = false;
  #failure: unknown;
  #checkedAt: number;

  constructor(
    private readonly workshop: Workshop,
    private readonly job: RepairJob,
  ) {
    const { context, terms } = workshop;
    const { policy, partition } = job;
    this.#scan = new Scan(context, terms);
    this.#diff = new PartitionDiff(this.#scan, { policy, partition }, true);
    this.#checkedAt = context.clock.elapsed();
    const subject = `partition ${partition} of policy ${policy}`;
    this.trace = context.tracer.begin({
      machine: 'repair',
      txn: this.#scan.txn,
      lane: 'reconstructor',
      subject,
    });
  }

  async compare(): Promise<void> {
    this.#pages = this.#diff.pages(await this.#diff.gather(this.job.holders, this.job.suffixes));
  }

  async plan(signal: AbortSignal): Promise<boolean> {
    for (;;) {
      signal.throwIfAborted();
      // Work by an old ring would only have to be undone.
      if (this.#scan.isOutdated) throw new StoreError('conflict', 'the settings have changed');
      const page = await this.#pages?.next();
      if (!page || page.done) return false;
      this.#page = page.value;
      if (page.value.length > 0) return true;
    }
  }

  async mend(): Promise<void> {
    const { workshop } = this;
    const { key, tally, fullMargin } = this.#diff;
    this.#hasActed = true;
    workshop.margins.observe(key, tally, fullMargin, false);
    const cases = this.#page.filter(({ plan }) => plan.actions.some(({ kind }) => kind !== 'reclaim'));
    await forEachLimited(cases, workshop.tuning.current.repairObjects, async (found) => {
      await this.#heedClients();
      await workshop.pacer.turn(found.plan.margin ?? fullMargin, () => this.#mendObject(found));
    });
    await reclaim(this.#scan, key, this.#page).then(
      (count) => (this.mended += count),
      (error: unknown) => this.#fail(error),
    );
  }

  /** From the devices again, since a step that reported success proves nothing of the others. */
  async verify(signal: AbortSignal): Promise<boolean> {
    const { context, terms, margins, queue } = this.workshop;
    let diff = this.#diff;
    if (this.#hasActed) {
      diff = new PartitionDiff(new Scan(context, terms), diff.key, false);
      const pages = diff.pages(await diff.gather(this.job.holders));
      do signal.throwIfAborted();
      while (!(await pages.next()).done);
    }
    const { key, tally, fullMargin, isPartial } = diff;
    margins.observe(key, tally, fullMargin, !isPartial);
    this.left = tally.actionable - tally.reclaimable + Number(isPartial);
    this.waiting = tally.waiting;
    // Two regions that both fail would pass the job to and fro without a pause.
    const regions = this.job.referred ? [] : [...this.#referred];
    await queue.offer(
      regions.map((region) => ({ job: { ...this.job, referred: true }, lane: regionLane(region) })),
    );
    if (this.#failure)
      context.log.warn({ ...key, left: this.left, reason: messageOf(this.#failure) }, 'some repairs failed');
    return this.left + this.waiting === 0;
  }

  async #mendObject(found: Case): Promise<void> {
    const { workshop, trace } = this;
    const { meter, core } = workshop;
    if (this.#scan.isOutdated) return;
    meter.sample();
    const key = { ...this.#diff.key, hash: found.hash };
    const mending = new Mending(workshop, this.#scan, { core, txn: this.#scan.txn, trace }, key);
    await mending.run(found);
    for (const region of mending.referred) this.#referred.add(region);
    if (mending.failures.length > 0) return this.#fail(mending.failures[0]);
    if (mending.referred.size > 0) return;
    meter.objects++;
    this.mended++;
  }

  /** A long job keeps asking whether clients are busy. */
  async #heedClients(): Promise<void> {
    const { pacer, context } = this.workshop;
    if (context.clock.elapsed() - this.#checkedAt >= PRESSURE_CHECK_MS) {
      this.#checkedAt = context.clock.elapsed();
      const { placement, key } = this.#diff;
      await this.#scan.askAll(placement.primaries, 'repair.digest', { key, recheck: [] });
    }
    pacer.pressedAt = Math.max(pacer.pressedAt, this.#scan.pressedAt);
  }

  #fail(error: unknown): void {
    this.trace.note(`failed: ${messageOf(error)}`);
    // Another reconstructor, a client or a new ring came first.
    if (isFault(error, 'gone', 'contended', 'conflict')) return;
    this.#failure ??= error;
    this.workshop.meter.failures++;
    this.workshop.meter.lastFailure = messageOf(error);
  }
}

export type Outcome = 'mended' | 'waiting' | 'nothing';

/** Never fails. */
export async function runJob(workshop: Workshop, request: RepairJob): Promise<Outcome> {
  const { context, stopping } = workshop;
  const { policy, partition } = request;
  const topology = context.topology.current;
  if (!topology.policy(policy) || partition >= topology.ring(policy).partitionCount) return 'nothing';
  const job = new Job(workshop, request);
  const end = await runMachine(repairMachine, job, context.clock, job.trace, stopping);
  const { cause } = end.context;
  if (stopping.aborted) return 'nothing';
  if (cause && !isFault(cause)) context.log.error({ err: cause, policy, partition }, 'a repair job failed');
  const left = end.value === 'failed' ? 1 : job.left;
  context.peer.announce('repair.finished', { policy, partition, mended: job.mended, left });
  if (job.waiting > 0) return 'waiting';
  return job.mended > 0 ? 'mended' : 'nothing';
}
