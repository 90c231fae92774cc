import assert from 'node:assert';
import { PACKS_FOLDER, POLICY_FOLDER, policyFolder, QUARANTINE_FOLDER, type LocalDevice } from '#archive';
import {
  type ActorContext,
  type CatalogStatus,
  isFault,
  type ListingKey,
  messageOf,
  StoreError,
} from '#protocol';
import type { DeviceId, Ring } from '#ring';
import { errorCode, grouped, KeyedLock, writeFile } from '#runtime';
import { Cover, coverageUnder, homesOn } from './coverage.js';
import {
  type DatabaseConnection,
  DATABASE_FILE,
  DATABASE_FOLDER,
  type DatabaseOpener,
  MARKER_FILE,
} from './connections.js';
import { type ListingAddress, isRead, type Operation, type Operations } from './engine.js';
import { NEWER_FORMAT } from './schema.js';

const MAX_WAITING = 4096;

/** Lasts while one disk's database stays open under one ring. */
export interface DatabaseSession {
  id: string;
  connection: DatabaseConnection;
  generation: number;
  ring: Ring;
  homes: Uint8Array;
  coverage: Uint8Array;
  /** The unfilled partitions that wait for a rebuild. They are not saved: each session asks the other replicas again. */
  lost: Set<number>;
  /**
   * Set once a partition has seemed lost. `empty`: the store held nothing at some time in this session, so nothing was
   * lost.
   */
  store?: 'empty' | 'used';
}

interface Waiter {
  operation: Operation;
  resolve: (result: never) => void;
  reject: (error: unknown) => void;
}

/** Whether the error means that the disk refused a write and left the database as it was. */
function isRefusal(error: unknown): boolean {
  return /^(SQLITE_FULL|SQLITE_READONLY.*|ENOSPC|EDQUOT|EROFS|EPERM)$/.test(errorCode(error) ?? '');
}

/** Ignores a refusal, for a write that the database does not need in order to serve reads. */
function unlessRefused(write: Promise<unknown>): Promise<unknown> {
  return write.catch((error: unknown) => {
    if (!isRefusal(error)) throw error;
  });
}

/**
 * One device's database. It is closed and opened as the disk goes and comes, and operations that arrive together share
 * a commit.
 */
export class CatalogDatabase {
  readonly device: DeviceId;
  /** Undefined while the database is closed. Work that spans several operations checks that it stays the same. */
  session: DatabaseSession | undefined;
  readonly #waiting: Waiter[] = [];
  readonly #lock = new KeyedLock();
  readonly #flush = grouped(async () => {
    // Calls that came in one message join one commit.
    await new Promise<void>((resolve) => this.context.clock.soon(resolve));
    await this.#lock.run('', () => this.#commit(this.#waiting.splice(0)));
  });
  #problem = '';
  /** Whether the database refused the last trial write. */
  #refusesWrites = false;
  #sessions = 0;
  /** The latest schema version that the store allowed when the database was last opened. */
  #allowedSchemaVersion = 0;
  #stopped = false;
  /** Settles once every connection that was given up has closed, which on a hung disk may be never. */
  #closed: Promise<unknown> = Promise.resolve();
  /** Repair may label a replaced disk as filled before its database is first opened. */
  #wasReplaced = false;

  constructor(
    readonly context: ActorContext,
    readonly localDevice: LocalDevice,
    private readonly opener: DatabaseOpener,
    private readonly maxSchemaVersion: () => number,
  ) {
    this.device = localDevice.id;
  }

  addressOf(key: ListingKey): ListingAddress {
    return { key, hash: this.context.topology.current.hash(key.account, key.container) };
  }

  run<Name extends keyof Operations>(
    name: Name,
    ...values: Parameters<Operations[Name]>
  ): Promise<ReturnType<Operations[Name]>> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.length >= MAX_WAITING) throw new StoreError('busy', `the catalog on ${this.device}`);
      const operation = [name, ...values] as unknown as Operation;
      if (!isRead(operation)) this.#expectWritable();
      this.#waiting.push({ operation, resolve, reject });
      void this.#flush();
    });
  }

  /** Opens the database if need be, and brings the coverage up to the current ring. */
  async ready(): Promise<DatabaseSession> {
    await this.run('nextDeferred', '');
    return this.expectSession(this.session);
  }

  expectSession(session: DatabaseSession | undefined): DatabaseSession {
    if (session && session === this.session) return session;
    throw this.#changed();
  }

  /**
   * Runs an operation, and adds whether this replica is a home of the listing, vouches for it and takes writes. It
   * vouches only if it was filled before the operation began, since a fill may end between the operation and its
   * answer.
   */
  async answer<T>(
    { hash }: ListingAddress,
    work: () => Promise<T>,
  ): Promise<T & { home: boolean; vouches: boolean; writable: boolean }> {
    const current = this.session?.ring === this.context.topology.current.catalogRing;
    const session = this.session && current ? this.session : await this.ready();
    const partition = session.ring.partitionOf(hash);
    const covered = session.coverage[partition] !== Cover.unfilled;
    const result = await work();
    const now = this.session;
    return {
      ...result,
      home: now?.homes[now.ring.partitionOf(hash)] === 1,
      vouches: covered && now === session && now.coverage[partition] !== Cover.unfilled,
      writable: this.localDevice.fault === null && !this.#refusesWrites,
    };
  }

  setCover(session: DatabaseSession, partitions: readonly number[], cover: number): Promise<void> {
    return this.#exclusively(async () => {
      if (partitions.every((partition) => session.coverage[partition] === cover)) return;
      this.#expectWritable();
      const coverage = Uint8Array.from(this.expectSession(session).coverage);
      for (const partition of partitions) coverage[partition] = cover;
      await session.connection.run([['saveCoverage', this.device, coverage]]);
      session.coverage = coverage;
      for (const partition of partitions) session.lost.delete(partition);
    });
  }

  async status(): Promise<CatalogStatus> {
    const { homes, coverage, lost } = await this.ready();
    const unfilled = homes.filter((home, partition) => home && !coverage[partition]).length;
    const backlog = await this.run('backlog', homes);
    const refusal = await this.#tryWrite();
    this.#refusesWrites = refusal !== undefined;
    return {
      unfilled,
      ...(lost.size > 0 && { rebuilding: lost.size }),
      ...backlog,
      ...(refusal !== undefined && { refusal }),
    };
  }

  /**
   * Gives the reason if the database refuses writes although its disk is sound, as when a restore from a backup has
   * given the file to another user.
   */
  async #tryWrite(): Promise<string | undefined> {
    try {
      if (this.localDevice.fault === null) await this.run('tryWrite');
      return undefined;
    } catch (error) {
      if (!isFault(error, 'disk-error', 'disk-full')) throw error;
      return `${DATABASE_FILE} takes no writes (${errorCode(error.cause) ?? error.code})`;
    }
  }

  /** Lets go of a disk that is down or gone, so that it can be unmounted, or opened wherever it turns up. */
  release(): Promise<void> {
    this.#wasReplaced ||= this.localDevice.state === 'filling';
    return this.#lock.run('', async () => {
      if (this.session?.generation !== this.localDevice.generation) this.#close();
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#lock.run('', async () => this.#close());
    await this.#closed;
  }

  #changed(): StoreError {
    return new StoreError('device-down', `${this.device} (its catalog changed meanwhile)`);
  }

  /** A device that is down is not refused here, because `localDevice.use` first checks whether it is back. */
  #expectWritable(): void {
    if (this.localDevice.state !== 'down') this.localDevice.expectWritable();
  }

  #exclusively(work: () => Promise<void>): Promise<void> {
    return this.#lock.run('', () => this.localDevice.use(work));
  }

  async #commit(batch: Waiter[]): Promise<void> {
    if (batch.length === 0) return;
    try {
      if (this.#stopped) throw new StoreError('unreachable', 'this process is stopping');
      const operations = batch.map(({ operation }) => operation);
      const { generation } = this.localDevice;
      const attempt = (): Promise<unknown[]> => this.localDevice.use(() => this.#transact(operations));
      // If the disk was swapped unnoticed, the first attempt finds that out and the second uses the new disk.
      const results = await attempt().catch((error: unknown) => {
        if (this.localDevice.generation === generation || this.localDevice.state === 'down') throw error;
        return attempt();
      });
      assert.equal(results.length, batch.length, 'every operation of a batch has a result');
      batch.forEach(({ resolve }, at) => resolve(results[at] as never));
    } catch (error) {
      // The reads of a refused batch run again alone, since a disk that takes no writes can still serve them.
      const reads = batch.filter(({ operation }) => isRead(operation));
      const mixed = isFault(error, 'disk-full', 'disk-error') && reads.length < batch.length;
      for (const { operation, reject } of batch) if (!mixed || !isRead(operation)) reject(error);
      if (mixed) await this.#commit(reads);
    }
  }

  /** On a hung disk this goes on after its caller has given up, so it touches no session of a later generation. */
  async #transact(operations: Operation[]): Promise<unknown[]> {
    const { generation } = this.localDevice;
    try {
      // Migrations run as a database is opened, so one that a raise of the feature level allows needs a new opening.
      const mayMigrate = this.#allowedSchemaVersion < this.maxSchemaVersion();
      if (this.session?.generation !== generation || mayMigrate) await this.#open();
      const session = this.expectSession(this.session);
      if (session.ring !== this.context.topology.current.catalogRing)
        await this.#startSession(session, session.coverage);
      const results = await session.connection.run(operations);
      this.#problem = '';
      return results;
    } catch (error) {
      const isOwn = this.session?.generation === generation;
      if (isOwn && isRefusal(error)) throw error;
      if (isOwn) this.#close();
      await this.localDevice.probe();
      if (this.localDevice.generation === generation) await this.#quarantineIfCorrupt(error);
      // The disk is sound, so the caller gets the reason in place of a disk error.
      if (errorCode(error) === NEWER_FORMAT)
        throw new StoreError('device-down', `${this.device} (${messageOf(error)})`, error);
      throw error;
    }
  }

  async #open(): Promise<void> {
    this.#close();
    const { disk, generation, state } = this.localDevice;
    const marked = (await disk.stat(MARKER_FILE)) !== undefined;
    const isMissing = !(await disk.stat(DATABASE_FILE));
    const hasServed =
      marked ||
      !isMissing ||
      (await disk.list('')).some((name) => POLICY_FOLDER.test(name) || PACKS_FOLDER.test(name));
    const isNew = !hasServed && state === 'up' && !this.#wasReplaced;
    if (isMissing) await disk.makeFolder(DATABASE_FOLDER);
    this.#allowedSchemaVersion = this.maxSchemaVersion();
    const connection = await this.opener(this.localDevice, this.#allowedSchemaVersion);
    try {
      const [saved] = (await connection.run([['coverage', this.device]])) as [Uint8Array | undefined];
      if (this.localDevice.writable) {
        if (!marked) await unlessRefused(writeFile(disk, MARKER_FILE, []));
        // If the marker is removed with the database, this folder still shows that the disk has served before.
        await unlessRefused(disk.makeFolder(policyFolder(0)));
        await disk.syncFolder(DATABASE_FOLDER);
        await disk.syncFolder('');
      }
      // The devices of a new store have nothing to be filled with. A device that joins later has a label that says
      // `filling`.
      const first = isNew && !this.context.topology.current.previousRing('catalog');
      await this.#startSession({ connection, generation }, saved, first);
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  /** Starts a session under the current ring. */
  async #startSession(
    { connection, generation }: Pick<DatabaseSession, 'connection' | 'generation'>,
    saved: Uint8Array | undefined,
    lacksNothing = false,
  ): Promise<void> {
    const ring = this.context.topology.current.catalogRing;
    const homes = homesOn(ring, this.device);
    const coverage = coverageUnder(homes, saved ?? (lacksNothing ? homes : undefined));
    if (!saved || Buffer.compare(saved, coverage) !== 0) {
      // If this write is refused, the next opening works out the same coverage from the one that was saved before.
      const save = async (): Promise<unknown> => connection.run([['saveCoverage', this.device, coverage]]);
      await unlessRefused(save());
    }
    // The device was given up for hung meanwhile, and may have another session by now.
    if (generation !== this.localDevice.generation || this.#stopped) throw this.#changed();
    const id = `${this.context.peer.address}-${++this.#sessions}`;
    this.session = { id, connection, generation, ring, homes, coverage, lost: new Set() };
  }

  /**
   * Closes without waiting for the disk. A thread works in order, so the next opening of the file still comes after the
   * closing.
   */
  #close(): void {
    const { session, device, context } = this;
    if (!session) return;
    this.session = undefined;
    const close = async (): Promise<void> => session.connection.close();
    const closing = close().catch((error: unknown) =>
      context.log.warn({ device, reason: messageOf(error) }, 'the catalog did not close'),
    );
    this.#closed = this.#closed.then(() => closing);
  }

  /** Only proven damage puts a database in quarantine. A passing error or a later format never does. */
  async #quarantineIfCorrupt(error: unknown): Promise<void> {
    const { log, random } = this.context;
    const reason = messageOf(error);
    if (!/^SQLITE_(CORRUPT|NOTADB)/.test(errorCode(error) ?? '')) {
      if (reason !== this.#problem) log.warn({ device: this.device, reason }, 'the catalog failed');
      this.#problem = reason;
      return;
    }
    const { disk } = this.localDevice;
    const quarantined = `${QUARANTINE_FOLDER}/catalog-${random.hex(4)}`;
    if (!(await disk.stat(MARKER_FILE))) await writeFile(disk, MARKER_FILE, []);
    await disk.makeFolder(QUARANTINE_FOLDER);
    await disk.rename(DATABASE_FOLDER, quarantined);
    await disk.syncFolder('');
    log.error(
      { device: this.device, reason, aside: quarantined },
      'the catalog is corrupt, and will be refilled',
    );
  }
}
