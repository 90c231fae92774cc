import { type ChildProcess, fork } from 'node:child_process';
import type { SweepFilter } from './plan.js';
import { simulate } from './simulation.js';
import { type Summary, summaryOf } from './totals.js';

/** Runs the seeds of a sweep, one at a time. */
export interface Runner {
  run(seed: number): Promise<Summary>;
  close(): void;
}

export function localRunner(filter: SweepFilter): Runner {
  return {
    run: async (seed) => summaryOf(seed, await simulate(seed, filter)),
    close: () => undefined,
  };
}

/** A process whose main module calls `serveParent`. If it dies, that seed has failed, and another takes the next. */
export class ChildRunner implements Runner {
  #child: ChildProcess | undefined;

  constructor(
    private readonly main: string,
    private readonly args: readonly string[],
  ) {}

  run(seed: number): Promise<Summary> {
    const child = (this.#child ??= fork(this.main, this.args));
    return new Promise((resolve) => {
      const died = (code: number | null, signal: string | null): void => {
        this.#child = undefined;
        resolve({ seed, failure: `ended its process with ${signal ?? `status ${code}`}`, counts: {} });
      };
      child.once('exit', died).once('message', (summary: Summary) => {
        child.off('exit', died);
        resolve(summary);
      });
      child.send({ seed });
    });
  }

  close(): void {
    this.#child?.disconnect();
  }
}

export function serveParent(runner: Runner): void {
  process.on('message', ({ seed }: { seed: number }) => {
    void runner.run(seed).then((summary) => process.connected && process.send?.(summary));
  });
}
