// Rebuilds and copies that reconstructors have delegated to this process, because most of their archives lie here. The
// bus calls one an errand. The reconstructor still sets the pace, and a rebuild that it stops asking about is cancelled.
import { Core, Placement } from '#objects';
import {
  type ActorContext,
  asBackground,
  type Caller,
  type DelegationOrder,
  IDLE_LIMIT_MS,
  messageOf,
  type ReplyOf,
  type RequestOf,
  StoreError,
} from '#protocol';
import {
  devicesOf,
  REPAIR_HEDGE_DELAY_MS,
  runTransfer,
  type ArchiveLocation,
  type TransferBytes,
} from '#repair';
import type { Topology } from '#ring';
import { type Deferred, deferred, untraced } from '#runtime';

type Report = ReplyOf<'repair.errand'>;

/** Beyond this many, reconstructors do the work themselves. */
const MAX_REBUILDS = 64;
/** A slow step is reported as far as it has come, so that silence means a lost message. */
const REPORT_WITHIN_MS = 5000;

export function locationsIn(topology: Topology, listed: DelegationOrder['sources']): ArchiveLocation[] {
  return listed.map(([name, index]) => {
    const device = devicesOf(topology).find((known) => known.id === name);
    if (!device) throw new StoreError('bad-message', `a delegated rebuild for the unknown device ${name}`);
    return { device, index };
  });
}

/** One transfer, which goes only as far as its reconstructor has allowed. */
class DelegatedRebuild {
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
    if (this.#isCancelled) throw new StoreError('gone', 'the reconstructor of a delegated rebuild');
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
      this.#paused = deferred();
      const { promise, resolve } = this.#paused;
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

export class DelegatedRebuilds {
  readonly #running = new Map<string, DelegatedRebuild>();
  readonly #core: Core;

  constructor(private readonly context: ActorContext) {
    this.#core = new Core(asBackground(context), REPAIR_HEDGE_DELAY_MS);
  }

  async step({ errand: id, order, allowance }: RequestOf<'repair.errand'>, { txn }: Caller): Promise<Report> {
    const rebuild = this.#running.get(id) ?? (order && this.#begin(id, order, txn));
    if (!rebuild) throw new StoreError('gone', `delegated rebuild ${id}`);
    const report = await rebuild.step(allowance);
    if (report.end) this.#running.delete(id);
    return report;
  }

  cancelIdle(idleMs = IDLE_LIMIT_MS): void {
    for (const [id, rebuild] of this.#running) {
      if (this.context.clock.elapsed() - rebuild.heardAt < idleMs) continue;
      rebuild.cancel();
      this.#running.delete(id);
    }
  }

  #begin(id: string, order: DelegationOrder, txn: string): DelegatedRebuild {
    const { key, kind, version, topologyVersion } = order;
    const topology = this.context.topology.current;
    if (topology.version !== topologyVersion)
      throw new StoreError('conflict', 'a delegated rebuild under other settings');
    if (this.#running.size >= MAX_REBUILDS) throw new StoreError('busy', 'delegated rebuilds');
    const transfer = {
      kind,
      version,
      sources: locationsIn(topology, order.sources),
      targets: locationsIn(topology, order.targets),
    };
    const rebuild = new DelegatedRebuild(this.context);
    runTransfer({ core: this.#core, txn, trace: untraced }, new Placement(topology, key), transfer, {
      allow: (traffic) => rebuild.allow(traffic),
    }).then(
      ({ written, failures }) => rebuild.finish({ written, isComplete: failures.length === 0 }),
      (error: unknown) => {
        this.context.log.debug({ txn, reason: messageOf(error) }, 'a delegated rebuild failed');
        rebuild.finish({ written: [], isComplete: false });
      },
    );
    this.#running.set(id, rebuild);
    return rebuild;
  }
}
