// The I/O behind the states of the migration machine. Each step can be repeated, and waits out faults that may pass.
import { type ContainerInfo, type ContainerName, HEADER_CACHE_MS, isHidden, type ObjectRow } from '#catalog';
import {
  type Gateway,
  type GatewayCaller,
  listContainer,
  readContainer,
  setContainerPolicy,
  updateContainer,
} from '#gateway';
import { Core } from '#objects';
import {
  type ActorContext,
  asBackground,
  backgroundTxn,
  containerPathOf,
  DIGEST_WINDOW,
  isFault,
  logFieldsOf,
  messageOf,
  type MigrationProgress,
  pathOf,
  StoreError,
} from '#protocol';
import { Pacer, Scan } from '#repair';
import { forEachLimited, runMachine, type RunTrace, sleep, untraced } from '#runtime';
import { DEFAULT_TUNING, type Live, type Tuning } from '#settings';
import { migrationMachine, type MigrationSteps } from './machine.js';
import { MigrationBlocked, ObjectMover } from './mover.js';
import {
  migrateHiddenContainers,
  MigrationRefused,
  type Move,
  type Phase,
  phaseOf,
  recordOf,
  spreadEpochToReplicas,
} from './phases.js';
import { namesIn, partitionsIn } from './search.js';

const MAX_PARALLEL_OBJECTS = 8;
const PARALLEL_PARTITIONS = 4;
const PAGE_ROWS = 200;
/** Objects that may lie in both policies, waiting for another try, before the migration stops to wait for them. */
const MAX_POSTPONED = 1000;
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 15_000;
/** Added to the wait for caches, because clocks run at slightly different rates. */
const CACHE_SLACK_MS = 250;
/** Writes that began before the switch get at least this long to end. */
const GRACE_MS = 3000;
const BOOKMARK = 'x-container-sysmeta-migrated-to';
const BOOKMARK_EVERY_MS = 10_000;

export interface MigrationOptions {
  tuning?: Live<Tuning>;
  signal?: AbortSignal;
  /** Shared by the migrations of one process, so that the rate limit holds for them together. */
  pacer?: Pacer;
}

/** The steps of one container's migration. */
export class Migration implements MigrationSteps {
  readonly progress: MigrationProgress = {
    stage: 'announcing',
    done: 0,
    objects: 0,
    objectBytes: 0,
    obstacle: null,
  };
  readonly #txn: string;
  readonly #caller: GatewayCaller;
  readonly #core: Core;
  readonly #tuning: Live<Tuning>;
  readonly #stopping: AbortSignal;
  readonly #pacer: Pacer;
  readonly #postponed = new Set<string>();
  #trace: RunTrace = untraced;
  #record!: ContainerInfo;
  #move!: Move;

  constructor(
    private readonly context: ActorContext,
    private readonly gateway: Gateway,
    readonly name: ContainerName,
    { tuning = DEFAULT_TUNING, signal = new AbortController().signal, pacer }: MigrationOptions,
  ) {
    this.#txn = backgroundTxn(context.random, 'migrate');
    this.#caller = gateway.storeCaller(this.#txn);
    this.#core = new Core(context);
    this.#tuning = tuning;
    this.#stopping = signal;
    this.#pacer = pacer ?? new Pacer(context.clock, tuning, signal);
  }

  /**
   * Waits out faults. It throws if the migration is stopped, or if somebody else has changed the container's
   * record.
   */
  async run(): Promise<void> {
    const { tracer, clock } = this.context;
    this.#trace = tracer.begin({
      machine: 'migrate',
      txn: this.#txn,
      lane: 'reconstructor',
      subject: containerPathOf(this.name),
    });
    const end = await runMachine(migrationMachine, this, clock, this.#trace, this.#stopping);
    if (end.value !== 'done') throw end.context.cause;
  }

  /** The policy that the container is moving to. It is not known before the first step. */
  get target(): number | undefined {
    return (this.#move as Move | undefined)?.to;
  }

  async resume(): Promise<Phase | undefined> {
    const record = await recordOf(this.#caller, this.name);
    if (!record?.migration) return undefined;
    [this.#record, this.#move] = [record, record.migration];
    return phaseOf(record.policy, record.migration);
  }

  async announce(signal: AbortSignal): Promise<void> {
    await this.#waitOutCaches(signal, 'announcing');
    await this.#enter(signal, this.#move);
  }

  async copy(signal: AbortSignal): Promise<void> {
    const { context, name } = this;
    const began = context.clock.elapsed();
    Object.assign(this.progress, { stage: 'copying', done: 0 });
    let { marker, seen } = this.#bookmark;
    for (let savedAt = began; ;) {
      const { entries, usage } = await this.#retry(signal, () =>
        listContainer(this.#caller, name, { marker, limit: PAGE_ROWS, rowsOnly: true }),
      );
      const names = entries.filter((entry): entry is ObjectRow => 'name' in entry).map((row) => row.name);
      await this.#moveAll(signal, names, () => (this.progress.done = Math.min(1, ++seen / usage.objects)));
      if (names.length < PAGE_ROWS) break;
      marker = names.at(-1)!;
      if (this.#postponed.size > 0 || context.clock.elapsed() - savedAt < BOOKMARK_EVERY_MS) continue;
      savedAt = context.clock.elapsed();
      await this.#saveBookmark(signal, `${this.#record.epoch} ${seen} ${encodeURIComponent(marker)}`);
    }
    await this.#movePostponed(signal);
    await sleep(context.clock, Math.max(0, began + GRACE_MS - context.clock.elapsed()), signal);
    await this.#enter(signal, { ...this.#move, sealed: true });
  }

  seal(signal: AbortSignal): Promise<void> {
    return this.#waitOutCaches(signal, 'sealing');
  }

  async search(signal: AbortSignal): Promise<void> {
    const { from } = this.#move;
    const { partitionCount } = this.context.topology.current.ring(from);
    Object.assign(this.progress, { stage: 'searching', done: 0 });
    for (let first = 0; first < partitionCount; first += DIGEST_WINDOW) {
      const partitions = await this.#retry(signal, () => partitionsIn(this.#newScan(), from, first));
      const share = Math.min(DIGEST_WINDOW, partitionCount) / partitionCount / partitions.size;
      await forEachLimited(partitions, PARALLEL_PARTITIONS, async ([partition, holders]) => {
        if (partition >= partitionCount) return;
        await this.#retry(signal, async () => {
          for await (const names of namesIn(this.#newScan(), this.#move, partition, holders)) {
            const own = names.filter(
              ({ account, container }) => account === this.name.account && container === this.name.container,
            );
            await this.#moveAll(
              signal,
              own.map(({ object }) => object),
            );
          }
        });
        this.progress.done += share;
      });
    }
    await this.#movePostponed(signal);
  }

  async finish(signal: AbortSignal): Promise<void> {
    const { context, name } = this;
    const { from, to } = this.#move;
    // A hidden container may have been made since the migration began.
    if (!isHidden(name))
      await this.#retry(signal, () => migrateHiddenContainers(context, this.#caller, name, to)).catch(
        (error: unknown) => {
          if (!(error instanceof MigrationRefused)) throw error;
        },
      );
    if (this.#record.metadata[BOOKMARK]) await this.#saveBookmark(signal, '');
    await this.#enter(signal, null);
    context.log.info(
      { ...logFieldsOf(name), from, to, objects: this.progress.objects },
      'migrated a container',
    );
  }

  /** Where an interrupted copy resumes. It only saves time, since the search finds whatever a wrong bookmark skips. */
  get #bookmark(): { marker: string; seen: number } {
    const [epoch, seen = '0', marker = ''] = this.#record.metadata[BOOKMARK]?.split(' ') ?? [];
    return epoch === this.#record.epoch
      ? { marker: decodeURIComponent(marker), seen: Number(seen) }
      : { marker: '', seen: 0 };
  }

  #saveBookmark(signal: AbortSignal, value: string): Promise<void> {
    return this.#retry(signal, () => updateContainer(this.#caller, this.name, { [BOOKMARK]: value }));
  }

  async #enter(signal: AbortSignal, migration: Move | null): Promise<void> {
    const state = { policy: this.#move.to, migration };
    signal.throwIfAborted();
    this.#record = await setContainerPolicy(this.#caller, this.name, state, this.#record.epoch);
  }

  /** Afterwards no request can begin with an older record than the current one. */
  async #waitOutCaches(signal: AbortSignal, stage: MigrationProgress['stage']): Promise<void> {
    Object.assign(this.progress, { stage, done: 0 });
    await this.#retry(signal, () => spreadEpochToReplicas(this.context, this.#txn, this.name, this.#record));
    await sleep(this.context.clock, HEADER_CACHE_MS + CACHE_SLACK_MS, signal);
  }

  #newScan(): Scan {
    return new Scan(this.context, this.#tuning.current);
  }

  async #current(signal: AbortSignal): Promise<ContainerInfo> {
    signal.throwIfAborted();
    const record = await readContainer(this.#caller, 'apus:Maintain', this.name);
    if (record.epoch > this.#record.epoch)
      throw new Overtaken(`the record of ${containerPathOf(this.name)} has changed`);
    if (record.epoch < this.#record.epoch)
      throw new StoreError('unavailable', `the record of ${containerPathOf(this.name)}`);
    return record;
  }

  async #moveAll(signal: AbortSignal, objects: readonly string[], passed?: () => unknown): Promise<void> {
    await this.#tryEach(signal, objects, passed);
    if (this.#postponed.size >= MAX_POSTPONED) await this.#movePostponed(signal);
  }

  #tryEach(signal: AbortSignal, objects: readonly string[], passed?: () => unknown): Promise<void> {
    const { context, gateway, progress } = this;
    const { account, container } = this.name;
    const shared = {
      gateway,
      pacer: this.#pacer,
      move: this.#move,
      operation: { core: this.#core, txn: this.#txn, trace: untraced },
      record: () => this.#current(signal),
      copied: (bytes: number): void => {
        progress.objects++;
        progress.objectBytes += bytes;
        context.tracer.count?.('migrated_bytes', String(this.#move.to), bytes);
      },
    };
    return forEachLimited(objects, Math.min(MAX_PARALLEL_OBJECTS, this.#pacer.width), async (object) => {
      signal.throwIfAborted();
      try {
        await new ObjectMover({ ...shared, scan: this.#newScan() }, { account, container, object }).run();
        this.#postponed.delete(object);
      } catch (error) {
        if (!isTransient(error)) throw error;
        if (this.#postponed.has(object))
          progress.obstacle = `${pathOf({ account, container, object })}: ${messageOf(error)}`;
        this.#postponed.add(object);
      }
      passed?.();
    });
  }

  #movePostponed(signal: AbortSignal): Promise<void> {
    return this.#retry(signal, async () => {
      await this.#tryEach(signal, [...this.#postponed]);
      if (this.#postponed.size > 0)
        throw new MigrationBlocked(this.progress.obstacle ?? 'some objects have not moved yet');
    });
  }

  /** Tries again for as long as the fault may pass, and the container's record still belongs to this migration. */
  async #retry<T>(signal: AbortSignal, attempt: () => Promise<T>): Promise<T> {
    const { clock, log } = this.context;
    for (let pauseMs = FIRST_RETRY_MS; ; pauseMs = Math.min(2 * pauseMs, LAST_RETRY_MS)) {
      try {
        await this.#current(signal);
        const result = await attempt();
        this.progress.obstacle = null;
        return result;
      } catch (error) {
        if (!isTransient(error)) throw error;
        const reason = (this.progress.obstacle = messageOf(error));
        if (pauseMs === FIRST_RETRY_MS) this.#trace.note(`waits: ${reason}`);
        if (pauseMs < LAST_RETRY_MS && 2 * pauseMs >= LAST_RETRY_MS)
          log.warn({ ...logFieldsOf(this.name), reason }, 'a migration has to wait');
      }
      await sleep(clock, pauseMs, signal);
    }
  }
}

/** Another reconstructor has taken the next step, or the container was made anew. */
export class Overtaken extends Error {
  override readonly name = 'Overtaken';
}

const isTransient = (error: unknown): boolean =>
  error instanceof MigrationBlocked || (isFault(error) && error.code !== 'no-container');

/** Runs what is left of a container's migration in this process. */
export function finishMigration(
  context: ActorContext,
  gateway: Gateway,
  name: ContainerName,
  options: MigrationOptions = {},
): Promise<void> {
  return new Migration(asBackground(context), gateway, name, options).run();
}
