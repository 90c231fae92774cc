import fs from 'node:fs';
import path from 'node:path';
import type { Logger } from '#runtime';
import { type Cancel, every, KeyedLock, systemClock } from '#runtime/light';
import { ACCESS_FILE, CONFIG_FILE } from '../defaults.js';
import { explain } from '../errors.js';
import { isStorage, type ServerLaunch, serverLaunch, workerLaunch, writeServerConfig } from './launches.js';
import type { Slot } from './layout.js';
import type { Plan } from './planner.js';
import { Supervised } from './supervised.js';

const WATCH_MS = 1000;

/** A process that has only lost devices runs on: starting it again would take its others away for a moment. */
function canServe(running: Slot, wanted: Slot | undefined): boolean {
  const devices = running.config.devices.filter(({ id }) =>
    wanted?.config.devices.some((one) => one.id === id),
  );
  return JSON.stringify({ ...running, config: { ...running.config, devices } }) === JSON.stringify(wanted);
}

/** Runs the processes that a host's configuration asks for, and follows its changes. */
export class Supervisor {
  readonly #workers = new Map<string, { slot: Slot; process: Supervised }>();
  readonly #turns = new KeyedLock();
  #server: Supervised | undefined;
  #serverPlan: ServerLaunch | undefined;
  #stopWatching: Cancel | undefined;
  #configMark: string;
  #stopping = false;

  constructor(
    private readonly root: string,
    private readonly log: Logger,
  ) {
    this.#configMark = this.#markOfConfig();
  }

  /** Resolves when every process serves. */
  async start({ slots, server }: Plan): Promise<void> {
    this.#serverPlan = server;
    const launch = server && serverLaunch(this.root, () => this.#serverPlan ?? server, this.log);
    this.#server = launch && new Supervised(launch, this.log);
    await this.#turns.run('', () => this.#arrange(slots));
    const workers = [...this.#workers.values()].map(({ process }) => process.ready);
    await Promise.all([this.#server?.ready, ...workers]);
  }

  follow(planAgain: () => Promise<Plan>): void {
    this.#stopWatching = every(systemClock, WATCH_MS, () => {
      const mark = this.#markOfConfig();
      if (mark === this.#configMark || mark === '') return;
      this.#configMark = mark;
      this.#turns
        .run('', async () => this.#apply(await planAgain()))
        .catch((error: unknown) =>
          this.log.error({ reason: explain(error) }, 'the changed configuration is ignored'),
        );
    });
  }

  /** Requests finish while the disks and the bus are still there. */
  stop(): Promise<void> {
    this.#stopping = true;
    this.#stopWatching?.();
    return this.#turns.run('', async () => {
      await this.#retire(() => true);
      await this.#server?.stop();
    });
  }

  /** Empty while the files cannot be seen. */
  #markOfConfig(): string {
    try {
      const stats = [CONFIG_FILE, ACCESS_FILE].map((file) =>
        fs.statSync(path.join(this.root, file), { throwIfNoEntry: file === CONFIG_FILE }),
      );
      return stats.map((stat) => `${stat?.ino}:${stat?.mtimeMs}`).join();
    } catch {
      return '';
    }
  }

  async #apply({ slots, server }: Plan): Promise<void> {
    if (server && server.config !== this.#serverPlan?.config) {
      writeServerConfig(this.root, (this.#serverPlan = server));
      this.#server?.signal('SIGHUP');
    }
    await this.#arrange(slots);
  }

  async #arrange(slots: readonly Slot[]): Promise<void> {
    const wanted = new Map(slots.map((slot) => [slot.name, slot]));
    await this.#retire((slot) => !canServe(slot, wanted.get(slot.name)));
    for (const slot of slots) {
      if (this.#stopping || this.#workers.has(slot.name)) continue;
      this.#workers.set(slot.name, {
        slot,
        process: new Supervised(workerLaunch(this.root, slot), this.log),
      });
    }
  }

  async #retire(leaves: (slot: Slot) => boolean): Promise<void> {
    const leaving = [...this.#workers.values()].filter(({ slot }) => leaves(slot));
    for (const storage of [false, true]) {
      const wave = leaving.filter(({ slot }) => isStorage(slot) === storage);
      await Promise.all(wave.map(({ process }) => process.stop()));
    }
    for (const { slot } of leaving) this.#workers.delete(slot.name);
  }
}
