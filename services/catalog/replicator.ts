// Decides when a device fills, delivers, compares, scrubs and reclaims its listings.
import { placementOf, Replicas, reportToAccount, unlessFault } from '#catalog';
import {
  type CatalogStatus,
  isFault,
  type ListingCopy,
  type ListingKey,
  nextVersion,
  type ReplyOf,
} from '#protocol';
import { type Cancel, every, forEachLimited, grouped, KeyedLock } from '#runtime';
import { deliverAll } from './deliver.js';
import type { ListingAddress } from './engine.js';
import { fill } from './fill.js';
import { askForBacklogs, type Backlog, reclaim } from './reclaim.js';
import { reconcile } from './reconcile.js';
import type { DatabaseSession, CatalogDatabase } from './database.js';

export interface ReplicatorSettings {
  /** How long a deleted row is kept at least. */
  reclaimAgeMs: number;
  sweepEveryMs: number;
}

const TICK_MS = 1000;
/** Listings that were written to are also checked between the ticks. */
const TOUCHED_TICK_MS = 500;
/**
 * How long a changed listing must be quiet before it is compared: by its first reachable replica, and as a fallback by
 * the others.
 */
const QUIET_MS = { first: 400, others: 4000 };
/** A listing that is never quiet is compared this often. */
const BUSY_MS = 30_000;
const RETRY_MS = { least: 1000, most: 60_000 };
const CHECK_FILE_MS = 10_000;
const MAX_TOUCHED = 10_000;
const PARALLEL_LISTINGS = 8;

/** A device's background work. It acts on events and on a slow sweep, and sends nothing in between. */
export class CatalogReplicator {
  /** One full pass, which begins after the call. */
  readonly sync = grouped(() => this.#passes.run('', () => this.#sweep(true)));
  readonly #passes = new KeyedLock();
  readonly #touched = new Map<string, { at: ListingAddress; first: number; last: number }>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #subscriptions: Cancel[];
  /** The session in which all listings have been checked for ones that belong on other devices. */
  #scannedSession: DatabaseSession | undefined;
  #reachable = new Set<string>();
  /** Something has happened that may unblock listings which wait for a device. */
  #mayBeUnblocked = true;
  #retryAt = 0;
  #retryMs = RETRY_MS.least;
  #sweepAt: number;
  #stopped = false;
  #cancelExtraTick: Cancel | undefined;

  constructor(
    private readonly database: CatalogDatabase,
    private readonly settings: ReplicatorSettings,
  ) {
    const { clock, random } = database.context;
    this.#sweepAt = clock.elapsed() + settings.sweepEveryMs * (0.5 + random.fraction());
    this.#subscriptions = [
      every(clock, TICK_MS, () => this.#tick()),
      every(clock, CHECK_FILE_MS, () => this.#start('check', () => database.ready())),
      database.localDevice.onChange(() => void database.release().then(() => this.wake())),
      database.context.topology.onChange(() => this.wake()),
    ];
  }

  /** Notes that a listing was written to, so that it is compared once it is quiet. */
  touch(at: ListingAddress): void {
    const now = this.database.context.clock.elapsed();
    const known = this.#touched.get(at.hash);
    if (known) known.last = now;
    else if (this.#touched.size < MAX_TOUCHED) this.#touched.set(at.hash, { at, first: now, last: now });
    else this.wake();
    this.#cancelExtraTick ??= this.database.context.clock.after(TOUCHED_TICK_MS, () => {
      this.#cancelExtraTick = undefined;
      this.#tick();
    });
  }

  /** Schedules a pass, for work that is recorded in the database. */
  retrySoon(): void {
    this.#retryAt = Math.min(this.#retryAt, this.database.context.clock.elapsed() + this.#retryMs);
  }

  /** Work under way ends at its next operation, once the database has stopped too. */
  stop(): void {
    this.#stopped = true;
    this.#cancelExtraTick?.();
    for (const cancel of this.#subscriptions) cancel();
  }

  /** Has a pass run at the next tick, because work that was held up may be possible now. */
  wake(): void {
    this.#mayBeUnblocked = true;
    this.#retryMs = RETRY_MS.least;
    this.#retryAt = 0;
  }

  #txn(): string {
    return `catalog-${this.database.context.random.hex(6)}`;
  }

  #start(job: string, work: () => Promise<unknown>): void {
    if (this.#running.has(job) || this.#stopped) return;
    const failed = (error: unknown): void => {
      if (!isFault(error)) this.database.context.log.error({ err: error, job }, 'catalog upkeep failed');
      this.retrySoon();
    };
    const running = work().then(() => {}, failed);
    this.#running.set(
      job,
      running.finally(() => this.#running.delete(job)),
    );
  }

  #tick(): void {
    const { context, localDevice, session } = this.database;
    if (localDevice.state === 'down') return;
    const now = context.clock.elapsed();
    const topology = context.topology.current;
    const reachable = topology.devices
      .map(({ id }) => id)
      .filter((id) => context.directory.liveness(id) === 'good');
    if (reachable.some((id) => !this.#reachable.has(id))) this.wake();
    this.#reachable = new Set(reachable);
    if (!session || session !== this.#scannedSession) this.retrySoon();

    if (this.#touched.size > 0) this.#start('sync-touched', () => this.#syncTouched(now));
    if (now >= this.#sweepAt) this.#start('pass', () => this.#passes.run('', () => this.#sweep(false)));
    else if (now >= this.#retryAt) {
      this.#start('pass', () => this.#passes.run('', () => this.#pass(false)));
    }
  }

  #isFirst({ key }: ListingAddress): boolean {
    const { homes } = placementOf(this.database.context.topology.current, key);
    return homes.find((device) => this.#reachable.has(device)) === this.database.device;
  }

  async #syncTouched(now: number): Promise<void> {
    const { database } = this;
    await forEachLimited([...this.#touched.values()], PARALLEL_LISTINGS, async ({ at, first, last }) => {
      const isFirst = this.#isFirst(at);
      const quiet = now - last >= (isFirst ? QUIET_MS.first : QUIET_MS.others);
      if (quiet || (isFirst && now - first >= BUSY_MS)) {
        this.#touched.delete(at.hash);
        if (!(await unlessFault(reconcile(database, at, this.#txn())))) this.retrySoon();
      } else if (isFirst && now - first >= TICK_MS) {
        // Busy replicas are never in step, so this reports its own counts without comparing.
        const mine = await database.answer(at, () => database.run('stat', at));
        if (!mine.vouches) return;
        const { context } = database;
        const txn = this.#txn();
        // A bucket and its versions are counted together, and the other of the two listings is likely to be busy too.
        const readCounts = (key: ListingKey): Promise<ListingCopy> =>
          key.container === at.key.container
            ? database.run('stat', at)
            : new Replicas(context, txn, key).firstCopy();
        await unlessFault(reportToAccount(context, txn, at.key, { readCounts }));
      }
    });
  }

  async #eachListing(onlyUnsynced: boolean, work: (at: ListingAddress) => Promise<void>): Promise<void> {
    for (let after: string | null = ''; after !== null;) {
      const page: ReplyOf<'catalog.inventory'> = await this.database.run('inventory', after, onlyUnsynced);
      await forEachLimited(page.listings, PARALLEL_LISTINGS, ({ hash, key }) => work({ hash, key }));
      after = page.next;
    }
  }

  /** Does what is known to be waiting; with `everything`, it compares every listing too. */
  async #pass(everything: boolean): Promise<void> {
    const { database } = this;
    const txn = this.#txn();
    this.#retryAt = Infinity;
    this.#retryMs = Math.min(2 * this.#retryMs, RETRY_MS.most);
    const session = await database.ready();
    const tryUnreachable = everything || this.#mayBeUnblocked;
    this.#mayBeUnblocked = false;
    const filled = await fill(database, txn);
    let complete = (await deliverAll(database, txn)) && filled;

    const visit = async (at: ListingAddress): Promise<void> => {
      const { homes } = placementOf(database.context.topology.current, at.key);
      if (!tryUnreachable && homes.some((device) => !this.#reachable.has(device))) complete = false;
      else if (!(await unlessFault(reconcile(database, at, txn)))) complete = false;
    };
    if (everything) await this.#eachListing(false, visit);
    else {
      await this.#eachListing(true, async (at) => (this.#touched.has(at.hash) ? undefined : visit(at)));
      if (session !== this.#scannedSession) {
        const isMisplaced = ({ hash }: ListingAddress): boolean =>
          !session.homes[session.ring.partitionOf(hash)];
        await this.#eachListing(false, async (at) => (isMisplaced(at) ? visit(at) : undefined));
      }
    }
    if (!complete) return this.retrySoon();
    this.#scannedSession = session;
    this.#retryMs = RETRY_MS.least;
  }

  async #sweep(thorough: boolean): Promise<CatalogStatus> {
    const { database } = this;
    const { clock } = database.context;
    this.#sweepAt = clock.elapsed() + this.settings.sweepEveryMs;
    // If the scrub finds damage, the database goes to quarantine and the pass fills a new one.
    await unlessFault(this.#scrub(thorough));
    await this.#pass(true);
    await unlessFault(this.#reclaim());
    return database.status();
  }

  async #scrub(thorough: boolean): Promise<void> {
    const { database } = this;
    await database.run('forgetCache');
    if (thorough) await database.run('checkStructure');
    for (let after: number | null = 0; after !== null;) after = await database.run('scrub', after);
    await this.#eachListing(false, async () => {});
  }

  async #reclaim(): Promise<void> {
    const { database } = this;
    const { clock, random } = database.context;
    const txn = this.#txn();
    const then = { ...clock, now: (): number => Math.max(0, clock.now() - this.settings.reclaimAgeMs) };
    const horizon = nextVersion({ clock: then, random });
    let asking: Promise<Backlog[]> | undefined;
    await this.#eachListing(false, async (at) => {
      if (!this.#isFirst(at) || !(await database.run('reclaimable', at, horizon))) return;
      const backlogs = await (asking ??= askForBacklogs(database, txn));
      await unlessFault(reclaim(database, at, { horizon, backlogs, txn }));
    });
  }
}
