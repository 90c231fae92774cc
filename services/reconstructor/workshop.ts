import { Core } from '#objects';
import type { ActorContext } from '#protocol';
import { Pacer, REPAIR_PATIENCE_MS, type ScanOptions } from '#repair';
import type { Live, Tuning } from '#settings';
import { Absences } from './absences.js';
import { Margins } from './margins.js';
import { Meter } from './meter.js';
import { JobQueue } from './queue.js';

/** What the jobs of one reconstructor share. */
export class Workshop {
  readonly core: Core;
  readonly queue: JobQueue;
  readonly pacer: Pacer;
  readonly meter: Meter;
  readonly margins: Margins;
  readonly absences: Absences;

  constructor(
    readonly context: ActorContext,
    readonly tuning: Live<Tuning>,
    readonly stopping: AbortSignal,
  ) {
    this.core = new Core(context, REPAIR_PATIENCE_MS);
    this.queue = new JobQueue(context);
    this.pacer = new Pacer(context.clock, tuning, stopping);
    this.meter = new Meter(context.clock);
    this.margins = new Margins(context.peer);
    this.absences = new Absences(context, tuning);
  }

  get terms(): ScanOptions {
    return { reclaimSeconds: this.tuning.current.reclaimSeconds, overdue: this.absences.overdue() };
  }
}
