import { Presets, SingleBar } from 'cli-progress';

export interface Progress {
  /** `done` is from 0 to 1. */
  update(done: number, detail: string): void;
}

const STEPS = 10_000;
const LOG_EVERY_MS = 10_000;

/** Shows a bar on standard error while `work` runs; in a log, a line now and then. */
export async function withProgress<T>(title: string, work: (progress: Progress) => Promise<T>): Promise<T> {
  const bar = new SingleBar(
    {
      format: `${title} {bar} {percentage}%  {detail}`,
      stream: process.stderr,
      barsize: 24,
      clearOnComplete: true,
      noTTYOutput: true,
      notTTYSchedule: LOG_EVERY_MS,
      // Otherwise an interrupted command would leave the terminal without line wrapping.
      linewrap: true,
    },
    Presets.shades_classic,
  );
  bar.start(STEPS, 0, { detail: '' });
  try {
    return await work({ update: (done, detail) => bar.update(Math.round(done * STEPS), { detail }) });
  } finally {
    bar.stop();
  }
}
