import { statSync } from 'node:fs';
import Database from 'better-sqlite3';
import { Engine, type Operation } from './engine.js';
import { databaseError } from './schema.js';

/** An engine on a real file. An open file outlives its name, so each batch checks that it still has it. */
export class DatabaseFile {
  readonly #engine: Engine;
  readonly #identity: string;

  constructor(private readonly path: string) {
    this.#engine = new Engine(new Database(path, { timeout: 0 }));
    this.#identity = this.#identify();
  }

  run(batch: Operation[]): unknown[] {
    const results = this.#engine.run(batch);
    if (this.#identify() !== this.#identity) throw databaseError('ENOENT', 'the database was taken away');
    return results;
  }

  close(): void {
    this.#engine.close();
  }

  #identify(): string {
    const inodeOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.ino;
    return `${inodeOf(this.path)} ${inodeOf(`${this.path}-wal`)}`;
  }
}
