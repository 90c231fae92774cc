import fs from 'node:fs';
import path from 'node:path';
import type { Logger } from '#runtime';
import { type Cancel, every, KeyedLock, systemClock } from '#runtime/light';
import { ACCESS_FILE, CONFIG_FILE } from '../defaults.js';
import { explain } from '../errors.js';
import type { Slot } from '../up/layout.js';
import type { ProcessLayout } from '../up/planner.js';
import { isStorage, workerLaunch } from './launches.js';
import { OwnServer } from './server-process.js';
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
  #server: OwnServer | undefined;
  #stopWatching: Cancel | undefined;
  #configMark = '';
  #isLooking = false;
  #stopping = false;

  constructor(
    private readonly root: string,
    private readonly log: Logger,
  ) {}

  /** Resolves when every process serves. */
  async start({ slots, server }: ProcessLayout): Promise<void> {
    this.#server = server && new OwnServer(this.root, server, this.log);
    this.#configMark = await this.#markOfConfig();
    await this.#turns.run('', () => this.#arrange(slots));
    const workers = [...this.#workers.values()].map(({ process }) => process.ready);
    await Promise.all([this.#server?.ready, ...workers]);
  }

  follow(planAgain: () => Promise<ProcessLayout>): void {
    const look = async (): Promise<void> => {
      const mark = await this.#markOfConfig();
      if (mark === this.#configMark || mark === '') return;
      this.#configMark = mark;
      // The planner reads DIR, which may hang, so stopping must not queue behind it.
      const plan = await planAgain();
      await this.#turns.run('', () => this.#apply(plan));
    };
    this.#stopWatching = every(systemClock, WATCH_MS, () => {
      if (this.#isLooking) return;
      this.#isLooking = true;
      look()
        .catch((error: unknown) =>
          this.log.error({ reason: explain(error) }, 'the changed configuration is ignored'),
        )
        .finally(() => (this.#isLooking = false));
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
  async #markOfConfig(): Promise<string> {
    const [config, access] = await Promise.all(
      [CONFIG_FILE, ACCESS_FILE].map((file) =>
        fs.promises.stat(path.join(this.root, file)).catch(() => undefined),
      ),
    );
    return config ? [config, access].map((stat) => `${stat?.ino}:${stat?.mtimeMs}`).join() : '';
  }

  async #apply({ slots, server }: ProcessLayout): Promise<void> {
    if (server) this.#server?.reload(server);
    await this.#arrange(slots);
  }

  async #arrange(slots: readonly Slot[]): Promise<void> {
    const wanted = new Map(slots.map((slot) => [slot.name, slot]));
    await this.#retire((slot) => !canServe(slot, wanted.get(slot.name)));
    for (const slot of slots) {
      if (this.#stopping || this.#workers.has(slot.name)) continue;
      this.#workers.set(slot.name, {
        slot,
        process: new Supervised(workerLaunch(this.root, slot, this.#server), this.log),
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
