import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import Database from 'better-sqlite3';
import '#disk/light';
import { Engine, type Operation } from './engine.js';
import { databaseError } from './errors.js';
import { DatabaseReserve } from './reserve.js';
import type { SchemaOptions } from './schema.js';

/** What SQLite says of a disk that is read-only or full, depending on the call that finds it out. */
const CANNOT_WRITE = /^SQLITE_(READONLY|CANTOPEN|FULL|IOERR)/;

/** The write-ahead log is kept short on a nearly full disk. If it took the last room, it could never be checkpointed. */
const LOG_PAGES = { usual: 1000, nearlyFull: 16 };

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? '';
const inodeOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.ino;

/**
 * An `Engine` on a real file. On a disk that takes no writes the file is opened read-only, and each write tries the
 * disk again. A file stays usable after it is deleted or renamed, so each batch checks that the path still leads to it.
 */
export class DatabaseFile {
  readonly #reserve: DatabaseReserve;
  #engine!: Engine;
  #identity = '';
  #isReadOnly = false;

  constructor(
    private readonly path: string,
    private readonly schema?: SchemaOptions,
  ) {
    this.#reserve = new DatabaseReserve(dirname(path));
    this.#open();
  }

  run(batch: Operation[]): unknown[] {
    let results: unknown[];
    try {
      results = this.#engine.run(batch);
    } catch (error) {
      if (!/^SQLITE_(READONLY|FULL)/.test(codeOf(error))) throw error;
      this.#expectInPlace();
      this.#makeRoom();
      results = this.#engine.run(batch);
    }
    this.#expectInPlace();
    if (!this.#isReadOnly && !this.#reserve.isHeld) this.#takeReserve();
    return results;
  }

  close(): void {
    this.#engine.close();
  }

  #takeReserve(): void {
    this.#reserve.take();
    this.#engine.limitLog(this.#reserve.isHeld ? LOG_PAGES.usual : LOG_PAGES.nearlyFull);
  }

  /**
   * Gives up the reserve and opens the file again. Closing checkpoints and removes the log, which frees up to 4 MiB
   * more.
   */
  #makeRoom(): void {
    if (!this.#isReadOnly) this.#reserve.giveUp();
    this.#engine.close();
    this.#open();
    if (!this.#isReadOnly) return;
    this.#reserve.giveUp();
    this.#engine.close();
    this.#open();
  }

  #open(): void {
    try {
      this.#engine = new Engine(new Database(this.path, { timeout: 0 }), this.schema);
      this.#isReadOnly = false;
    } catch (error) {
      if (!CANNOT_WRITE.test(codeOf(error))) throw error;
      this.#engine = new Engine(new Database(this.#readOnlyUri(), { readonly: true }), this.schema);
      this.#isReadOnly = true;
    }
    this.#identity = this.#identify();
  }

  /**
   * A log that a crash left holds commits, and reading it without shared memory takes a write lock unless locks are
   * off. Without a log, SQLite would try to make one unless the file is `immutable`.
   */
  #readOnlyUri(): string {
    const hasLog = inodeOf(`${this.path}-wal`) !== undefined;
    return `${pathToFileURL(this.path).href}?${hasLog ? 'vfs=unix-none' : 'immutable=1'}`;
  }

  #expectInPlace(): void {
    if (this.#identify() !== this.#identity) throw databaseError('ENOENT', 'the database was taken away');
  }

  #identify(): string {
    return `${inodeOf(this.path)} ${inodeOf(`${this.path}-wal`)}`;
  }
}
