import fs from 'node:fs';
import path from 'node:path';
import type { Logger } from '#runtime';
import { type Cancel, every, KeyedLock, systemClock } from '#runtime/light';
import { CONFIG_FILE } from '../defaults.js';
import { explain } from '../errors.js';
import { isStorage, serverLaunch, workerLaunch } from './launches.js';
import type { Slot } from './layout.js';
import type { Plan } from './planner.js';
import { Supervised } from './supervised.js';

const WATCH_MS = 250;

/** Runs the processes that a host's configuration asks for, and follows its changes. */
export class Supervisor {
  readonly #workers = new Map<string, { slot: Slot; process: Supervised }>();
  readonly #turns = new KeyedLock();
  #server: Supervised | undefined;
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
    this.#server = server && new Supervised(serverLaunch(this.root, server, this.log), this.log);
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
        .run('', async () => this.#arrange((await planAgain()).slots))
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

  /** Empty while the file cannot be seen. */
  #markOfConfig(): string {
    try {
      const { ino, mtimeMs } = fs.statSync(path.join(this.root, CONFIG_FILE));
      return `${ino}:${mtimeMs}`;
    } catch {
      return '';
    }
  }

  async #arrange(slots: readonly Slot[]): Promise<void> {
    const wanted = new Map(slots.map((slot) => [slot.name, slot]));
    await this.#retire((slot) => JSON.stringify(slot) !== JSON.stringify(wanted.get(slot.name)));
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
