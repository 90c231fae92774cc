import { Core, Placement } from '#objects';
import {
  type ActorContext,
  asBackground,
  type Caller,
  type ErrandOrder,
  IDLE_LIMIT_MS,
  messageOf,
  type ReplyOf,
  type RequestOf,
  StoreError,
} from '#protocol';
import { devicesOf, REPAIR_PATIENCE_MS, runTransfer, type Spot, type TransferBytes } from '#repair';
import { type Deferred, deferred, untraced } from '#runtime';

type Report = ReplyOf<'repair.errand'>;

/** Reconstructors do the others themselves. */
const MAX_ERRANDS = 64;
/** A slow step is reported as far as it has come, so that silence means a lost message. */
const REPORT_WITHIN_MS = 5000;

/** One transfer, which goes only as far as its reconstructor has allowed. */
class Errand {
  heardAt = 0;
  readonly #report: Report = { archiveBytes: 0, crossRegionBytes: 0, end: null };
  #allowance = 0;
  #paused: Deferred<void> = deferred();
  #resumed: Deferred<void> = deferred();
  #isCancelled = false;

  constructor(private readonly context: ActorContext) {}

  async allow({ archiveBytes, crossRegionBytes }: TransferBytes): Promise<void> {
    while (this.#allowance <= 0 && !this.#isCancelled) {
      this.#paused.resolve();
      await this.#resumed.promise;
    }
    if (this.#isCancelled) throw new StoreError('gone', 'the reconstructor of an errand');
    this.#allowance -= archiveBytes;
    this.#report.archiveBytes += archiveBytes;
    this.#report.crossRegionBytes += crossRegionBytes;
  }

  async step(allowance: number): Promise<Report> {
    const { clock } = this.context;
    this.heardAt = clock.elapsed();
    if (!this.#report.end) {
      this.#allowance = allowance;
      this.#paused.resolve();
      const { promise, resolve } = (this.#paused = deferred());
      const cancel = clock.after(REPORT_WITHIN_MS, resolve);
      this.#resume();
      await promise.then(cancel);
    }
    return { ...this.#report };
  }

  finish(end: NonNullable<Report['end']>): void {
    this.#report.end = end;
    this.#paused.resolve();
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#resume();
  }

  #resume(): void {
    this.#resumed.resolve();
    this.#resumed = deferred();
  }
}

/** Transfers that reconstructors have handed to this process, because most of their archives lie here. */
export class Errands {
  readonly #running = new Map<string, Errand>();
  readonly #core: Core;

  constructor(private readonly context: ActorContext) {
    this.#core = new Core(asBackground(context), REPAIR_PATIENCE_MS);
  }

  async step({ errand: id, order, allowance }: RequestOf<'repair.errand'>, { txn }: Caller): Promise<Report> {
    const errand = this.#running.get(id) ?? (order && this.#begin(id, order, txn));
    if (!errand) throw new StoreError('gone', `errand ${id}`);
    const report = await errand.step(allowance);
    if (report.end) this.#running.delete(id);
    return report;
  }

  cancelIdle(idleMs = IDLE_LIMIT_MS): void {
    for (const [id, errand] of this.#running) {
      if (this.context.clock.elapsed() - errand.heardAt < idleMs) continue;
      errand.cancel();
      this.#running.delete(id);
    }
  }

  #begin(id: string, order: ErrandOrder, txn: string): Errand {
    const { key, kind, version, topologyVersion } = order;
    const topology = this.context.topology.current;
    if (topology.version !== topologyVersion)
      throw new StoreError('conflict', 'an errand under other settings');
    if (this.#running.size >= MAX_ERRANDS) throw new StoreError('busy', 'errands');
    const spotOf = ([name, index]: ErrandOrder['sources'][number]): Spot => {
      const device = devicesOf(topology).find((known) => known.id === name);
      if (!device) throw new StoreError('bad-message', `an errand for the unknown device ${name}`);
      return { device, index };
    };
    const transfer = {
      kind,
      version,
      sources: order.sources.map(spotOf),
      targets: order.targets.map(spotOf),
    };
    const errand = new Errand(this.context);
    runTransfer({ core: this.#core, txn, trace: untraced }, new Placement(topology, key), transfer, {
      allow: (traffic) => errand.allow(traffic),
    }).then(
      ({ written, failures }) => errand.finish({ written, isComplete: failures.length === 0 }),
      (error: unknown) => {
        this.context.log.debug({ txn, reason: messageOf(error) }, 'an errand failed');
        errand.finish({ written: [], isComplete: false });
      },
    );
    this.#running.set(id, errand);
    return errand;
  }
}
