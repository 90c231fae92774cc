import type { ChildProcess } from 'node:child_process';
import type { Logger } from '#runtime';
import { explain, UsageError } from '../errors.js';
import { tether } from './tether.js';

export interface Launch {
  name: string;
  /** Starts the process, and calls `ready` once it serves. */
  spawn(ready: () => void): ChildProcess;
  /** Runs when the process has ended without getting ready. It earns the first start a second try. */
  clean?(): void;
  /** How long it may take over stopping. */
  graceMs: number;
}

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 10_000;
/** A process that ran for this long was not crashing in a loop. */
const STEADY_MS = 10_000;

/** Keeps one process running. */
export class Supervised {
  /** Fails if the process cannot be got ready in the first place. */
  readonly ready: Promise<void>;
  #child: ChildProcess | undefined;
  #stopping = false;
  #wake = (): void => {};
  readonly #finished: Promise<void>;

  constructor(
    private readonly launch: Launch,
    private readonly log: Logger,
  ) {
    let finished!: Promise<void>;
    this.ready = new Promise((resolve, reject) => void (finished = this.#keepRunning(resolve, reject)));
    this.ready.catch(() => {});
    this.#finished = finished;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child?.kill(signal);
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    this.#wake();
    this.signal('SIGTERM');
    this.signal('SIGCONT');
    const deadline = setTimeout(() => this.signal('SIGKILL'), this.launch.graceMs);
    await this.#finished;
    clearTimeout(deadline);
  }

  async #keepRunning(ready: () => void, failed: (error: Error) => void): Promise<void> {
    const { name, clean } = this.launch;
    for (let run = 1, pause = FIRST_PAUSE_MS, served = true; !this.#stopping; run++) {
      const began = performance.now();
      const tidyFirst = !served;
      served = false;
      const reason = await this.#runOnce(tidyFirst, () => {
        served = true;
        ready();
      }).catch(explain);
      if (run > 1 || !clean) failed(new UsageError(`The ${name} process could not start (${reason}).`));
      if (this.#stopping) return;
      if (performance.now() - began > STEADY_MS) pause = FIRST_PAUSE_MS;
      this.log.error({ process: name, reason, pauseMs: pause }, 'a process ended; starting it again');
      await new Promise<void>((resolve) => setTimeout((this.#wake = resolve), pause));
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
    }
  }

  /** Gives the reason why it ended. */
  #runOnce(tidyFirst: boolean, ready: () => void): Promise<string> {
    return new Promise((resolve, reject) => {
      if (tidyFirst) this.launch.clean?.();
      const child = (this.#child = this.launch.spawn(ready));
      tether(child);
      child.once('exit', (code, signal) => resolve(signal ?? `exit status ${code}`));
      child.on('error', (error) => child.pid === undefined && reject(error));
    });
  }
}
