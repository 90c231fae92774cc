// Keeps one child process running. It is restarted with a growing pause, and killed if it does not stop in time.
import type { ChildProcess } from 'node:child_process';
import type { Logger } from '#runtime';
import { sleep, systemClock } from '#runtime/light';
import { explain, UsageError } from '../errors.js';
import { killWithParent } from './kill-with-parent.js';

export interface Launch {
  name: string;
  /**
   * Runs before each start. `failed` says that the last run ended without getting ready. A launch that has this step
   * gets a second try before its first start counts as failed.
   */
  prepare?(failed: boolean): Promise<void>;
  /** Starts the process, and calls `ready` once it serves. */
  spawn(ready: () => void): ChildProcess;
  /** Asks it to stop. The default is SIGTERM. */
  stopSignal?: NodeJS.Signals;
  /** How long the process may take to stop before it is killed. */
  graceMs: number;
}

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 10_000;
/** A process that ran for this long was not crashing in a loop. */
const STEADY_MS = 10_000;
/** A process with a thread in a hung disk outlives SIGKILL, so it is awaited no longer than this. */
const KILL_TIMEOUT_MS = 2000;

/** Keeps one process running. */
export class Supervised {
  /** Fails if the process cannot be got ready in the first place. */
  readonly ready: Promise<void>;
  #endRun: ((graceMs: number) => void) | undefined;
  #stopping = false;
  #wake = (): void => {};
  readonly #finished: Promise<void>;

  constructor(
    private readonly launch: Launch,
    private readonly log: Logger,
  ) {
    let onReady!: () => void;
    let onFailure!: (error: Error) => void;
    this.ready = new Promise((resolve, reject) => {
      onReady = resolve;
      onFailure = reject;
    });
    // Nobody awaits a process that is added while the store runs. Its failures are logged, and it is started again.
    this.ready.catch(() => {});
    this.#finished = this.#keepRunning(onReady, onFailure);
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    this.#wake();
    this.endRun(this.launch.graceMs);
    await this.#finished;
  }

  /** Ends the process that runs now, by force after `graceMs`. Unless `stop` was called, another follows. */
  endRun(graceMs: number): void {
    this.#endRun?.(graceMs);
  }

  async #keepRunning(ready: () => void, failed: (error: Error) => void): Promise<void> {
    const { name, prepare } = this.launch;
    for (let run = 1, pause = FIRST_PAUSE_MS, served = true; !this.#stopping; run++) {
      const began = performance.now();
      const lastFailed = !served;
      served = false;
      const reason = await this.#runOnce(lastFailed, () => {
        served = true;
        ready();
      }).catch(explain);
      // This has no effect once the process has been ready.
      if (run > 1 || !prepare) failed(new UsageError(`The ${name} process could not start (${reason}).`));
      if (this.#stopping) return;
      if (performance.now() - began > STEADY_MS) pause = FIRST_PAUSE_MS;
      this.log.error({ process: name, reason, pauseMs: pause }, 'a process ended; starting it again');
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, pause);
      });
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
    }
  }

  /** Runs the process once, and gives the reason why it ended. */
  async #runOnce(lastFailed: boolean, ready: () => void): Promise<string> {
    // `prepare` may be waiting for a disk, which must not hold up a stop.
    await new Promise<void>((resolve, reject) => {
      this.#wake = resolve;
      Promise.resolve(this.launch.prepare?.(lastFailed)).then(resolve, reject);
    });
    if (this.#stopping) return 'stopped';
    const child = this.launch.spawn(ready);
    killWithParent(child);
    const ended = new AbortController();
    return new Promise<string>((resolve, reject) => {
      this.#endRun = (graceMs) => void this.#end(child, graceMs, ended.signal).then(resolve);
      child.once('exit', (code, signal) => resolve(signal ?? `exit status ${code}`));
      child.on('error', (error) => child.pid === undefined && reject(error));
    }).finally(() => ended.abort());
  }

  /** Resolves when the process has ended, or has been given up. */
  async #end(child: ChildProcess, graceMs: number, ended: AbortSignal): Promise<string> {
    child.kill(this.launch.stopSignal ?? 'SIGTERM');
    child.kill('SIGCONT');
    await sleep(systemClock, graceMs, ended);
    child.kill('SIGKILL');
    await sleep(systemClock, KILL_TIMEOUT_MS, ended);
    if (!ended.aborted) {
      const about = { process: this.launch.name, stuckPid: child.pid };
      this.log.error(
        about,
        'a process is stuck in a disk and cannot be killed; it ends when the disk answers',
      );
    }
    return 'stuck in a disk';
  }
}
