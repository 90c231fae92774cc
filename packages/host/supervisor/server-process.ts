// The NATS server that `up` runs. It is restarted when it is stuck, and it runs whatever the state of DIR/bus.
// A restart fails the requests under way, so one that only events need waits until it would help, and a server in a
// spare folder stays there until it next starts.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Worker } from 'node:cluster';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { expectWritable, replaceHostFile } from '#disk/light';
import type { Logger } from '#runtime';
import { KeyedLock, systemClock } from '#runtime/light';
import { explain } from '../errors.js';
import { BusFolders, FOLDER_TIMEOUT_MS, folderProblem } from './bus-folder.js';
import { Supervised } from './supervised.js';
import { ServerWatchdog } from './watchdog.js';

export interface ServerLaunch {
  program: string;
  port: number;
  config: string;
  env: Record<string, string>;
  /** What the folder is called that stands in for DIR/bus. */
  spareName: string;
}

/** What a worker tells the supervisor: the result of a check, or that it wants to know the server's folder. */
export type ServerReport = { about: 'requests' | 'events'; answered: boolean } | { about: 'folder' };

export interface FolderNotice {
  busFolder: string;
}

const NAME = 'nats-server';
const CONFIG_FILE = 'nats.conf';
const GRACE_MS = 2000;
const RESTART_GRACE_MS = 500;
/**
 * Lame duck mode, which closes the port before it touches the streams' files. After SIGTERM, a server in a frozen
 * folder would keep the port from its successor until the folder thaws.
 */
const STOP_SIGNAL = 'SIGUSR2';

/** The text of a line of the server's log, if an operator should see it. */
export function warningIn(line: string): string | undefined {
  const [, level, text = line] = /\[(INF|WRN|ERR|FTL)\] (.*)/.exec(line) ?? [];
  // The server logs at the level INF that it drops a slow consumer's messages.
  if (level === 'INF' && !/slow consumer/i.test(text)) return undefined;
  // The server's advice to hash passwords does not apply, since only our user can read its configuration.
  return text.startsWith('Plaintext passwords') ? undefined : text;
}

export class OwnServer {
  readonly ready: Promise<void>;
  readonly #folders: BusFolders;
  readonly #process: Supervised;
  readonly #workers = new Set<Worker>();
  readonly #watchdogs = { requests: new ServerWatchdog(), events: new ServerWatchdog() };
  readonly #reloads = new KeyedLock();
  #folder: string;
  /** The configuration that the running server has been given. */
  #config: string | undefined;
  /** A restart that did not help the events is not repeated until they have flowed again. */
  #restartedForEvents = false;
  /** The server, from when it is ready until it ends or is told to. */
  #serving: ChildProcess | undefined;

  constructor(
    root: string,
    private plan: ServerLaunch,
    private readonly log: Logger,
  ) {
    this.#folders = new BusFolders(root, plan.spareName);
    this.#folder = this.#folders.home;
    const prepare = (failed: boolean): Promise<void> => this.#prepare(failed);
    const start = (ready: () => void): ChildProcess => this.#spawn(ready);
    this.#process = new Supervised(
      { name: NAME, stopSignal: STOP_SIGNAL, graceMs: GRACE_MS, prepare, spawn: start },
      log,
    );
    this.ready = this.#process.ready;
  }

  reload(plan: ServerLaunch): void {
    this.plan = plan;
    this.#reload();
  }

  listenTo(worker: Worker): void {
    this.#workers.add(worker);
    worker.once('exit', () => this.#workers.delete(worker));
    worker.on('message', (report: ServerReport | 'ready') => {
      if (report === 'ready') return;
      if (report.about === 'folder') this.#tellFolder(worker);
      else void this.#judge(report.about, report.answered);
    });
  }

  async stop(): Promise<void> {
    this.#serving = undefined;
    await this.#process.stop();
    // Events that waited for a working folder were lost with their processes. A spare folder tells the next start so.
    const problem = await folderProblem(this.#folders.home);
    if (problem) await this.#folders.makeSpare(problem).catch(() => undefined);
  }

  async #prepare(failed: boolean): Promise<void> {
    const { folder, problem } = await this.#folders.choose();
    if (problem)
      this.log.warn({ reason: explain(problem), folder }, 'NATS keeps its files in a spare folder');
    // The last start failed, perhaps because the server's own files are damaged.
    if (failed) await this.#folders.clear(folder);
    this.#folder = folder;
    this.#workers.forEach((worker) => this.#tellFolder(worker));
    await this.#writeConfig();
  }

  async #writeConfig(): Promise<void> {
    const { config } = this.plan;
    await replaceHostFile(path.join(this.#folder, CONFIG_FILE), config);
    this.#config = config;
  }

  #spawn(ready: () => void): ChildProcess {
    const child = spawn(this.plan.program, ['--config', CONFIG_FILE], {
      cwd: this.#folder,
      env: { ...this.plan.env, ...process.env },
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    child.once('exit', () => {
      if (this.#serving === child) this.#serving = undefined;
    });
    // This pipe is always read, whatever becomes of our own log, so the server never waits for it.
    createInterface(child.stderr).on('line', (line) => {
      if (line.endsWith('Server is ready')) {
        this.#serving = child;
        Object.values(this.#watchdogs).forEach((watchdog) => watchdog.reset());
        ready();
        // The configuration may have changed while it was starting.
        this.#reload();
      }
      const warning = warningIn(line);
      if (warning) this.log.warn({ process: NAME }, warning);
    });
    return child;
  }

  #tellFolder(worker: Worker): void {
    worker.send({ busFolder: this.#folder } satisfies FolderNotice, () => {});
  }

  async #judge(about: 'requests' | 'events', answered: boolean): Promise<void> {
    const watchdog = this.#watchdogs[about];
    if (about === 'events' && answered) this.#restartedForEvents = false;
    // A server that is still reading its streams is not stuck.
    if (answered || !this.#serving) return watchdog.reset();
    if (about === 'events' && (this.#restartedForEvents || (await folderProblem(this.#folder))))
      return watchdog.reset();
    if (!watchdog.strike(systemClock.elapsed())) return;
    if (about === 'events') this.#restartedForEvents = true;
    this.#restart(about === 'events' ? 'its stream of events is stuck' : 'it is stuck');
  }

  /** Gives the server the plan's configuration, if it has another. */
  #reload(): void {
    const reload = async (): Promise<void> => {
      if (!this.#serving || this.#config === this.plan.config) return;
      await expectWritable(this.#folder, FOLDER_TIMEOUT_MS);
      await this.#writeConfig();
      this.#serving?.kill('SIGHUP');
    };
    // A revoked login must not stay valid, so the server moves to a folder that takes its configuration.
    this.#reloads
      .run('', reload)
      .catch((error: unknown) => this.#restart(`its configuration has changed. ${explain(error)}`));
  }

  #restart(reason: string): void {
    if (!this.#serving) return;
    this.#serving = undefined;
    this.log.warn({ process: NAME, reason }, 'restarting the NATS server');
    this.#process.endRun(RESTART_GRACE_MS);
  }
}
