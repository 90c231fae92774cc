import fs from 'node:fs';
import path from 'node:path';
import type { Logger } from '#runtime';
import { type Cancel, every, KeyedLock, systemClock } from '#runtime/light';
import { ACCESS_FILE, CONFIG_FILE } from '../defaults.js';
import { explain } from '../errors.js';
import type { WorkerSpec } from '../up/worker-specs.js';
import type { ProcessLayout } from '../up/planner.js';
import { isStorage, workerLaunch } from './launches.js';
import { OwnServer } from './server-process.js';
import { Supervised } from './supervised.js';

const WATCH_MS = 1000;

/** A process that has only lost devices runs on: starting it again would take its others away for a moment. */
function canServe(running: WorkerSpec, wanted: WorkerSpec | undefined): boolean {
  const devices = running.config.devices.filter(({ id }) =>
    wanted?.config.devices.some((one) => one.id === id),
  );
  return JSON.stringify({ ...running, config: { ...running.config, devices } }) === JSON.stringify(wanted);
}

/** Runs the processes that a host's configuration asks for, and follows its changes. */
export class Supervisor {
  readonly #workers = new Map<string, { spec: WorkerSpec; process: Supervised }>();
  readonly #changes = new KeyedLock();
  #server: OwnServer | undefined;
  #stopWatching: Cancel | undefined;
  #configStamp = '';
  #isChecking = false;
  #stopping = false;

  constructor(
    private readonly root: string,
    private readonly log: Logger,
  ) {}

  /** Resolves when every process serves. */
  async start({ specs, server }: ProcessLayout): Promise<void> {
    this.#server = server && new OwnServer(this.root, server, this.log);
    this.#configStamp = await this.#stampOfConfig();
    await this.#changes.run('', () => this.#reconcile(specs));
    const workers = [...this.#workers.values()].map(({ process }) => process.ready);
    await Promise.all([this.#server?.ready, ...workers]);
  }

  follow(planAgain: () => Promise<ProcessLayout>): void {
    const checkConfig = async (): Promise<void> => {
      const stamp = await this.#stampOfConfig();
      if (stamp === this.#configStamp || stamp === '') return;
      this.#configStamp = stamp;
      // The planner reads DIR, which may hang, so stopping must not queue behind it.
      const plan = await planAgain();
      await this.#changes.run('', () => this.#apply(plan));
    };
    this.#stopWatching = every(systemClock, WATCH_MS, () => {
      if (this.#isChecking) return;
      this.#isChecking = true;
      checkConfig()
        .catch((error: unknown) =>
          this.log.error({ reason: explain(error) }, 'the changed configuration is ignored'),
        )
        .finally(() => (this.#isChecking = false));
    });
  }

  /** Stops storage and the NATS server last, so that the requests under way can finish. */
  stop(): Promise<void> {
    this.#stopping = true;
    this.#stopWatching?.();
    return this.#changes.run('', async () => {
      await this.#stopWorkers(() => true);
      await this.#server?.stop();
    });
  }

  /** A value that changes whenever the configuration files do. It is empty while they cannot be read. */
  async #stampOfConfig(): Promise<string> {
    const [config, access] = await Promise.all(
      [CONFIG_FILE, ACCESS_FILE].map((file) =>
        fs.promises.stat(path.join(this.root, file)).catch(() => undefined),
      ),
    );
    return config ? [config, access].map((stat) => `${stat?.ino}:${stat?.mtimeMs}`).join() : '';
  }

  async #apply({ specs, server }: ProcessLayout): Promise<void> {
    if (server) this.#server?.reload(server);
    await this.#reconcile(specs);
  }

  async #reconcile(specs: readonly WorkerSpec[]): Promise<void> {
    const wanted = new Map(specs.map((spec) => [spec.name, spec]));
    await this.#stopWorkers((spec) => !canServe(spec, wanted.get(spec.name)));
    for (const spec of specs) {
      if (this.#stopping || this.#workers.has(spec.name)) continue;
      this.#workers.set(spec.name, {
        spec,
        process: new Supervised(workerLaunch(this.root, spec, this.#server), this.log),
      });
    }
  }

  async #stopWorkers(leaves: (spec: WorkerSpec) => boolean): Promise<void> {
    const leaving = [...this.#workers.values()].filter(({ spec }) => leaves(spec));
    for (const storage of [false, true]) {
      const wave = leaving.filter(({ spec }) => isStorage(spec) === storage);
      await Promise.all(wave.map(({ process }) => process.stop()));
    }
    for (const { spec } of leaving) this.#workers.delete(spec.name);
  }
}
