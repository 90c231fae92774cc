import type { ContainerName } from '#catalog';
import { labelOf } from '#catalog/merge';
import { type ActorContext, asBackground, backgroundTxn, isFault, messageOf } from '#protocol';
import { leads, Pacer } from '#repair';
import { every, type Service } from '#runtime';
import { DEFAULT_TUNING, type Live, type Tuning } from '#settings';
import { Migration, Overtaken } from './migration.js';
import type { Listings } from './phases.js';

const TICK_MS = 1000;
const MAX_MIGRATIONS = 8;
const MAX_WAITING = 10_000;
const LOOKS_PER_TICK = 32;
/** Notices may be lost, so all containers are looked through this often. */
const CENSUS_EVERY_MS = 600_000;
const CENSUS_RETRY_MS = 3000;

/** Finds the containers that are being migrated, and migrates them. Of several, the leading reconstructor's does. */
class Migrator {
  readonly #running = new Map<string, { migration: Migration; stopping: AbortController }>();
  /** Containers that may have a migration to run. */
  readonly #waiting = new Map<string, ContainerName>();
  readonly #stopping = new AbortController();
  readonly #pacer: Pacer;
  readonly #txn: string;
  #censusAt = 0;
  #busy = false;

  constructor(
    private readonly context: ActorContext,
    private readonly catalog: Listings,
    private readonly tuning: Live<Tuning>,
  ) {
    this.#pacer = new Pacer(context.clock, tuning, this.#stopping.signal);
    this.#txn = backgroundTxn(context.random);
  }

  consider({ account, container }: ContainerName): Migration | undefined {
    const name = { account, container };
    if (container !== '' && this.#waiting.size < MAX_WAITING) this.#waiting.set(labelOf(name), name);
    return this.#running.get(labelOf(name))?.migration;
  }

  tick(): void {
    if (!leads(this.context)) return this.#giveUp();
    if (this.#busy) return;
    this.#busy = true;
    void this.#look()
      .catch((error: unknown) => this.#report(error))
      .finally(() => (this.#busy = false));
  }

  stop(): void {
    this.#stopping.abort();
    this.#giveUp();
  }

  #giveUp(): void {
    for (const { stopping } of this.#running.values()) stopping.abort();
    this.#waiting.clear();
    this.#censusAt = 0;
  }

  async #look(): Promise<void> {
    const { catalog, context } = this;
    const due = [...this.#waiting].filter(([label]) => !this.#running.has(label)).slice(0, LOOKS_PER_TICK);
    for (const [label, name] of due) {
      if (this.#running.size >= MAX_MIGRATIONS) break;
      this.#waiting.delete(label);
      try {
        if ((await catalog.container(this.#txn, name, { fresh: true })).migration) this.#start(label, name);
      } catch (error) {
        if (!isFault(error, 'no-container')) this.consider(name);
      }
    }
    if (context.clock.elapsed() < this.#censusAt) return;
    this.#censusAt = context.clock.elapsed() + CENSUS_RETRY_MS;
    for await (const { name, info } of catalog.allContainers(this.#txn))
      if (info.migration) this.consider(name);
    if (this.#censusAt > 0) this.#censusAt = context.clock.elapsed() + CENSUS_EVERY_MS;
  }

  #start(label: string, name: ContainerName): void {
    if (this.#stopping.signal.aborted) return;
    const stopping = new AbortController();
    const options = { tuning: this.tuning, signal: stopping.signal, pacer: this.#pacer };
    const migration = new Migration(this.context, this.catalog, name, options);
    this.#running.set(label, { migration, stopping });
    void migration
      .run()
      .catch((error: unknown) => {
        if (stopping.signal.aborted) return;
        this.#report(error);
        this.consider(name);
      })
      .finally(() => this.#running.delete(label));
  }

  #report(error: unknown): void {
    const { log } = this.context;
    if (isFault(error) || error instanceof Overtaken)
      log.debug({ reason: messageOf(error) }, 'migration will try again');
    else log.error({ err: error }, 'a migration failed, and will be tried again');
  }
}

export function startMigrator(
  context: ActorContext,
  catalog: Listings,
  tuning: Live<Tuning> = DEFAULT_TUNING,
): Service {
  const migrator = new Migrator(asBackground(context), catalog, tuning);
  const running = [
    context.peer.serve({
      'migration.progress': (name) => ({ progress: migrator.consider(name)?.progress ?? null }),
    }),
    context.peer.listen('catalog.changed', (name) => migrator.consider(name)),
    every(context.clock, TICK_MS, () => migrator.tick()),
  ];
  return {
    async stop() {
      for (const cancel of running) cancel();
      migrator.stop();
    },
  };
}
