import { Core } from '#objects';
import type { ActorContext } from '#protocol';
import {
  Pacer,
  REPAIR_HEDGE_DELAY_MS,
  type ScanOptions,
  type TransferBytes,
  type TransferPacing,
} from '#repair';
import type { Live, Tuning } from '#settings';
import { Downtime } from './downtime.js';
import { MarginAnnouncer } from './margins.js';
import { RepairMeter } from './meter.js';
import { JobQueue } from './queue.js';

/** What the jobs of one reconstructor share. */
export class SharedState implements TransferPacing {
  readonly core: Core;
  readonly queue: JobQueue;
  readonly pacer: Pacer;
  readonly meter: RepairMeter;
  readonly margins: MarginAnnouncer;
  readonly downtime: Downtime;

  constructor(
    readonly context: ActorContext,
    readonly tuning: Live<Tuning>,
    readonly stopping: AbortSignal,
  ) {
    this.core = new Core(context, REPAIR_HEDGE_DELAY_MS);
    this.queue = new JobQueue(context);
    this.pacer = new Pacer(context.clock, tuning, stopping);
    this.meter = new RepairMeter(context.clock);
    this.margins = new MarginAnnouncer(context.peer);
    this.downtime = new Downtime(context, tuning);
  }

  get scanOptions(): ScanOptions {
    return { reclaimSeconds: this.tuning.current.reclaimSeconds, overdue: this.downtime.overdue() };
  }

  isRateLimited(): boolean {
    return this.tuning.current.repairMibPerSecond > 0;
  }

  /** Waits until the rate limit allows these bytes, and counts them. */
  async allow(traffic: TransferBytes): Promise<void> {
    await this.pacer.spend(traffic.archiveBytes);
    this.meter.count(traffic);
  }
}
