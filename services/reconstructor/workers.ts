import { partitionIdOf, type RepairJob } from '#protocol';
import { type Cancel, grouped, KeyedLock } from '#runtime';
import { type JobOutcome, runJob } from './job.js';
import type { SharedState } from './shared-state.js';

const MAX_JOBS = 32;
/**
 * Jobs that begin together share their messages and trips to the disk. So when only a few workers are free, they wait
 * this long for more.
 */
const GATHER_MS = 100;

/** Takes jobs while there is room, and asks the queue nothing while it is known to be empty. */
export class Workers {
  readonly #running = new Set<Promise<void>>();
  readonly #lock = new KeyedLock();
  #mayHaveJobs = false;
  #cancelGathering: Cancel | undefined;

  readonly #fill = grouped(async () => {
    const { queue, stopping } = this.shared;
    this.#cancelGathering?.();
    this.#cancelGathering = undefined;
    const room = this.#room;
    if (room <= 0 || !this.#mayHaveJobs || stopping.aborted) return;
    this.#mayHaveJobs = false;
    const jobs = await queue.take(room);
    this.#mayHaveJobs ||= jobs.length === room;
    for (const job of jobs) this.#start(job);
  });

  constructor(
    private readonly shared: SharedState,
    private readonly finished: (job: RepairJob, outcome: JobOutcome) => void,
  ) {}

  /** How many jobs are running, and one more while the queue may still have some. */
  get jobs(): number {
    return this.#running.size + Number(this.#mayHaveJobs);
  }

  wake(): Promise<void> {
    this.#mayHaveJobs = true;
    return this.#fill();
  }

  get #room(): number {
    return Math.min(MAX_JOBS, this.shared.pacer.width) - this.#running.size;
  }

  #fillSoon(): void {
    if (3 * this.#room >= this.#running.size) void this.#fill();
    else this.#cancelGathering ??= this.shared.context.clock.after(GATHER_MS, () => void this.#fill());
  }

  #start(job: RepairJob): void {
    const running: Promise<void> = this.#lock
      .run(partitionIdOf(job), () => runJob(this.shared, job))
      .then((outcome) => {
        this.#running.delete(running);
        this.finished(job, outcome);
        this.#fillSoon();
      });
    this.#running.add(running);
  }
}
