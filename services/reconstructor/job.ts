// One job repairs one partition. It supplies the steps of the repair machine (job-machine.ts).
import { isFault, messageOf, type RepairJob, StoreError } from '#protocol';
import {
  actionsLeft,
  BatchRepair,
  type Delivery,
  hasOwnReconstructor,
  type ObjectDiff,
  ObjectRepair,
  PartitionDiff,
  planBatches,
  reclaim,
  Scan,
} from '#repair';
import { forEachLimited, runMachine, type RunTrace } from '#runtime';
import { plural } from '#tracing/words';
import { type JobSteps, repairMachine } from './job-machine.js';
import { regionLane } from './queue.js';
import type { SharedState } from './shared-state.js';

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
  #pages: AsyncGenerator<ObjectDiff[], void> | undefined;
  #page: ObjectDiff[] = [];
  #hasActed = false;
  #failure: unknown;
  #checkedAt: number;

  constructor(
    private readonly shared: SharedState,
    private readonly job: RepairJob,
  ) {
    const { context, scanOptions } = shared;
    const { policy, partition } = job;
    this.#scan = new Scan(context, scanOptions);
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
    const { shared } = this;
    const { key, tally, fullMargin } = this.#diff;
    this.#hasActed = true;
    shared.margins.observe(key, tally, fullMargin, false);
    const diffs = this.#page.filter(({ plan }) => plan.actions.some(({ kind }) => kind !== 'reclaim'));
    const batches = await this.#mendInBatches(diffs);
    await forEachLimited(diffs, shared.tuning.current.repairObjects, async (object) => {
      const deliveries = batches.deliveriesOf(object.hash);
      if (actionsLeft(object.plan.actions, deliveries).length === 0) return this.#countMended();
      await this.#heedClients();
      await shared.pacer.turn(object.plan.margin ?? fullMargin, () => this.#mendObject(object, deliveries));
    });
    await reclaim(this.#scan, key, this.#page).then(
      (count) => (this.mended += count),
      (error: unknown) => this.#fail(error),
    );
  }

  /** Asks the devices again what is left, since a step that reported success proves nothing of the others. */
  async verify(signal: AbortSignal): Promise<boolean> {
    const { context, scanOptions, margins, queue } = this.shared;
    let diff = this.#diff;
    if (this.#hasActed) {
      diff = new PartitionDiff(new Scan(context, scanOptions), diff.key, false);
      const pages = diff.pages(await diff.gather(this.job.holders));
      do signal.throwIfAborted();
      while (!(await pages.next()).done);
    }
    const { key, tally, fullMargin, isPartial } = diff;
    margins.observe(key, tally, fullMargin, !isPartial);
    this.left = tally.actionable - tally.reclaimable + Number(isPartial);
    this.waiting = tally.waiting;
    if (this.left + this.waiting + tally.degraded > 0) this.#noteWhatIsLeft(diff);
    // Two regions that both fail would pass the job to and fro without a pause.
    const regions = this.job.referred ? [] : [...this.#referred];
    await queue.offer(
      regions.map((region) => ({ job: { ...this.job, referred: true }, lane: regionLane(region) })),
    );
    if (this.#failure)
      context.log.warn({ ...key, left: this.left, reason: messageOf(this.#failure) }, 'some repairs failed');
    return this.left + this.waiting === 0;
  }

  /** A job is `done` when nothing more can be done now, which is no success while objects are short of archives. */
  #noteWhatIsLeft({ tally, isPartial, placement }: PartitionDiff): void {
    const { trace } = this;
    const note = (count: number, what: string): void => {
      if (count > 0) trace.note(`Objects that ${what}: ${count}`, undefined, 'shortfall');
    };
    if (isPartial) trace.note('Not every device answered, so some objects could not be judged');
    note(tally.waiting, 'wait for a write under way, or for an answer');
    note(tally.actionable - tally.reclaimable, 'still need work');
    note(tally.degraded, 'are short of archives');
    note(tally.gone, 'have too few archives left to be rebuilt');
    for (const { id } of placement.primaries) {
      const { state = 'silent', fault } = this.shared.context.directory.owner(id)?.report ?? {};
      const lacking = tally.lacking.get(id);
      if (state === 'down' || state === 'silent') trace.note(`is ${state}`, id);
      else if (fault) trace.note(`is ${fault}`, id);
      else if (lacking) trace.note(`lacks its part of ${plural(lacking, 'object')}`, id);
    }
  }

  async #mendInBatches(diffs: readonly ObjectDiff[]): Promise<BatchRepair> {
    const { pacer, meter, core, tuning } = this.shared;
    const scan = this.#scan;
    const repair = new BatchRepair(scan, { core, txn: scan.txn, trace: this.trace }, this.#diff.key);
    const batches = planBatches(diffs, pacer.batchBytes).filter(
      ({ target }) => !hasOwnReconstructor(scan, target.device.region),
    );
    await forEachLimited(batches, tuning.current.repairObjects, async (batch) => {
      await this.#heedClients();
      await pacer.turn(batch.margin, async () => {
        meter.sample();
        await pacer.spend(batch.bytes);
        if (!scan.isOutdated) meter.count(await repair.run(batch));
      });
    });
    return repair;
  }

  async #mendObject(object: ObjectDiff, deliveries: readonly Delivery[]): Promise<void> {
    const { shared, trace } = this;
    const { meter, core } = shared;
    if (this.#scan.isOutdated) return;
    meter.sample();
    const key = { ...this.#diff.key, hash: object.hash };
    const repair = new ObjectRepair(this.#scan, { core, txn: this.#scan.txn, trace }, key, shared);
    await repair.run(object, deliveries);
    for (const region of repair.referred) this.#referred.add(region);
    if (repair.failures.length > 0) return this.#fail(repair.failures[0]);
    if (repair.referred.size === 0) this.#countMended();
  }

  #countMended(): void {
    this.shared.meter.objects++;
    this.mended++;
  }

  /** A long job keeps asking whether clients are busy. */
  async #heedClients(): Promise<void> {
    const { pacer, context } = this.shared;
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
    this.shared.meter.failures++;
    this.shared.meter.lastFailure = messageOf(error);
  }
}

export type JobOutcome = 'mended' | 'waiting' | 'nothing';

/** Runs a job to its end, and announces the result. It never throws. */
export async function runJob(shared: SharedState, request: RepairJob): Promise<JobOutcome> {
  const { context, stopping } = shared;
  const { policy, partition } = request;
  const topology = context.topology.current;
  if (!topology.policy(policy) || partition >= topology.ring(policy).partitionCount) return 'nothing';
  const job = new Job(shared, request);
  const end = await runMachine(repairMachine, job, context.clock, job.trace, stopping);
  const { cause } = end.context;
  if (stopping.aborted) return 'nothing';
  if (cause && !isFault(cause)) context.log.error({ err: cause, policy, partition }, 'a repair job failed');
  const left = end.value === 'failed' ? 1 : job.left;
  context.peer.announce('repair.finished', { policy, partition, mended: job.mended, left });
  if (job.waiting > 0) return 'waiting';
  return job.mended > 0 ? 'mended' : 'nothing';
}
