import { type ContainerName, isNameClaims } from '#catalog';
import { labelOf } from '#catalog/merge';
import { allContainers, type Gateway, type GatewayCaller, readContainer } from '#gateway';
import { type ActorContext, asBackground, backgroundTxn, isFault, messageOf, type ReplyOf } from '#protocol';
import { leads, Pacer } from '#repair';
import { every, type Service } from '#runtime';
import { DEFAULT_TUNING, type Live, type Tuning } from '#settings';
import { Migration, Overtaken } from './migration.js';
import { migrateNameClaims } from './phases.js';

const TICK_MS = 1000;
const MAX_MIGRATIONS = 8;
const MAX_WAITING = 10_000;
const CHECKS_PER_TICK = 32;
/** Notices may be lost, so all containers are scanned this often. */
const SCAN_EVERY_MS = 600_000;
const SCAN_RETRY_MS = 3000;

/** Finds the containers that are being migrated, and migrates them. Only the leading reconstructor's migrator works. */
class Migrator {
  readonly #running = new Map<string, { migration: Migration; stopping: AbortController }>();
  /** Containers that may have a migration to run. */
  readonly #waiting = new Map<string, ContainerName>();
  readonly #stopping = new AbortController();
  readonly #pacer: Pacer;
  readonly #caller: GatewayCaller;
  #scanAt = 0;
  #busy = false;

  constructor(
    private readonly context: ActorContext,
    private readonly gateway: Gateway,
    private readonly tuning: Live<Tuning>,
  ) {
    this.#pacer = new Pacer(context.clock, tuning, this.#stopping.signal);
    this.#caller = gateway.storeCaller(backgroundTxn(context.random));
  }

  consider({ account, container }: ContainerName): Migration | undefined {
    const name = { account, container };
    if (container !== '' && this.#waiting.size < MAX_WAITING) this.#waiting.set(labelOf(name), name);
    return this.#running.get(labelOf(name))?.migration;
  }

  list(): ReplyOf<'migration.list'>['migrations'] {
    return [...this.#running.values()].map(({ migration: { name, target = null, progress } }) => ({
      name,
      to: target,
      progress,
    }));
  }

  tick(): void {
    if (!leads(this.context)) return this.#stopMigrations();
    if (this.#busy) return;
    this.#busy = true;
    void this.#findMigrations()
      .catch((error: unknown) => this.#report(error))
      .finally(() => (this.#busy = false));
  }

  stop(): void {
    this.#stopping.abort();
    this.#stopMigrations();
  }

  #stopMigrations(): void {
    for (const { stopping } of this.#running.values()) stopping.abort();
    this.#waiting.clear();
    this.#scanAt = 0;
  }

  async #findMigrations(): Promise<void> {
    const { context } = this;
    const due = [...this.#waiting].filter(([label]) => !this.#running.has(label)).slice(0, CHECKS_PER_TICK);
    for (const [label, name] of due) {
      if (this.#running.size >= MAX_MIGRATIONS) break;
      this.#waiting.delete(label);
      try {
        const { migration } = await readContainer(this.#caller, 'apus:Maintain', name, { fresh: true });
        if (migration) this.#start(label, name);
      } catch (error) {
        if (!isFault(error, 'no-container')) this.consider(name);
      }
    }
    if (context.clock.elapsed() < this.#scanAt) return;
    this.#scanAt = context.clock.elapsed() + SCAN_RETRY_MS;
    for await (const { name, info } of allContainers(this.#caller)) {
      const isMoving = isNameClaims(name)
        ? await migrateNameClaims(context, this.#caller, info)
        : info.migration;
      if (isMoving) this.consider(name);
    }
    if (this.#scanAt > 0) this.#scanAt = context.clock.elapsed() + SCAN_EVERY_MS;
  }

  #start(label: string, name: ContainerName): void {
    if (this.#stopping.signal.aborted) return;
    const stopping = new AbortController();
    const options = { tuning: this.tuning, signal: stopping.signal, pacer: this.#pacer };
    const migration = new Migration(this.context, this.gateway, name, options);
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
  gateway: Gateway,
  tuning: Live<Tuning> = DEFAULT_TUNING,
): Service {
  const migrator = new Migrator(asBackground(context), gateway, tuning);
  const running = [
    context.peer.serve({
      'migration.progress': (name) => ({ progress: migrator.consider(name)?.progress ?? null }),
      'migration.list': () => ({ migrations: migrator.list() }),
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
