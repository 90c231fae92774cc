import type { RepairJob } from '#protocol';
import { grouped, KeyedLock } from '#runtime';
import { type Outcome, runJob } from './job.js';
import { idOf } from './queue.js';
import type { Workshop } from './workshop.js';

const MAX_JOBS = 16;

/** Takes jobs while there is room, and asks the queue nothing while it is known to be empty. */
export class Workers {
  readonly #running = new Set<Promise<void>>();
  readonly #lock = new KeyedLock();
  #mayHaveJobs = false;

  readonly #fill = grouped(async () => {
    const { queue, pacer, stopping } = this.workshop;
    const room = Math.min(MAX_JOBS, pacer.width) - this.#running.size;
    if (room <= 0 || !this.#mayHaveJobs || stopping.aborted) return;
    this.#mayHaveJobs = false;
    const jobs = await queue.take(room);
    this.#mayHaveJobs ||= jobs.length === room;
    for (const job of jobs) this.#start(job);
  });

  constructor(
    private readonly workshop: Workshop,
    private readonly finished: (job: RepairJob, outcome: Outcome) => void,
  ) {}

  /** Counts one more while the queue may still have some. */
  get jobs(): number {
    return this.#running.size + Number(this.#mayHaveJobs);
  }

  wake(): Promise<void> {
    this.#mayHaveJobs = true;
    return this.#fill();
  }

  #start(job: RepairJob): void {
    const running: Promise<void> = this.#lock
      .run(idOf(job), () => runJob(this.workshop, job))
      .then((outcome) => {
        this.#running.delete(running);
        this.finished(job, outcome);
        void this.#fill();
      });
    this.#running.add(running);
  }
}
