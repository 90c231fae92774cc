// Reads Swift's account and container databases, with their pending updates, into the staging database.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { unescape } from 'node:querystring';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { hashesIn, namesIn, partitionsIn, policyFolders } from '#host/cutover';
import type { Progress } from '#host/terminal';
import type { ListingKey } from '#protocol';
import { utf8Name } from './attributes.js';
import type { Findings } from './findings.js';
import { damageIn } from './folder.js';
import { headerOf, type SwiftHeader, valueIn } from './header.js';
import { type Pickled, UnreadablePickle } from './pickle.js';
import { pendingRows, rowOf, type SwiftRow, undeliveredRow } from './rows.js';
import type { Staging } from './staging.js';

type Level = 'account' | 'container';

const QUEUED_DELETE = 'application/async-deleted';

/** Swift's own queues and shards. Deadlines are also in the objects, and shards are merged into their roots. */
const isInternal = (account: string): boolean =>
  /^\.(expiring_objects|misplaced_objects|shards_)/.test(account);

/** SQLite would finish a cut-off transaction in place, so such a database is read from a copy. */
function withDatabase(file: string, read: (database: Database.Database) => void): void {
  const logs = ['-journal', '-wal'].filter((ending) => fs.existsSync(file + ending));
  const scratch = logs.length > 0 ? fs.mkdtempSync(path.join(tmpdir(), 'apus-adopt-')) : undefined;
  try {
    if (scratch)
      for (const ending of ['', ...logs]) fs.copyFileSync(file + ending, path.join(scratch, `db${ending}`));
    const database = scratch
      ? new Database(path.join(scratch, 'db'))
      : new Database(file, { readonly: true });
    try {
      read(database);
    } finally {
      database.close();
    }
  } finally {
    if (scratch) fs.rmSync(scratch, { recursive: true });
  }
}

function rootOfShard(header: SwiftHeader): ListingKey | undefined {
  const plain = Buffer.from(valueIn(header, 'x-container-sysmeta-shard-root'), 'latin1').toString();
  const root = unescape(valueIn(header, 'x-container-sysmeta-shard-quoted-root')) || plain;
  const [account, container] = root.split('/');
  return account && container ? { account, container } : undefined;
}

class DatabaseReader {
  /** The databases that could not be read, each with the hash of its account or container. */
  readonly damaged: { hash: string; file: string; reason: string }[] = [];

  constructor(
    private readonly staging: Staging,
    private readonly findings: Findings,
  ) {}

  readFolder(level: Level, hash: string, folder: string): void {
    for (const name of namesIn(folder).filter((one) => one.endsWith('.db'))) {
      const file = path.join(folder, name);
      try {
        withDatabase(file, (database) => this.#read(level, database, file));
        this.staging.isFirst(`database ${hash}`);
      } catch (error) {
        this.damaged.push({ hash, file, reason: damageIn(error) });
      }
    }
  }

  readUndelivered(folder: string): void {
    for (const suffix of namesIn(folder)) {
      for (const name of namesIn(path.join(folder, suffix))) {
        const file = path.join(folder, suffix, name);
        this.#tolerating(file, () => {
          const { key, row } = undeliveredRow(fs.readFileSync(file));
          if (!isInternal(key.account)) this.staging.addRow(this.staging.add(key), row);
        });
      }
    }
  }

  #read(level: Level, database: Database.Database, file: string): void {
    const names = `CAST(account AS BLOB) AS a, CAST(${level === 'account' ? "''" : 'container'} AS BLOB) AS c`;
    const stat = database
      .prepare<[], { a: Buffer | null; c: Buffer | null }>(`SELECT *, ${names} FROM ${level}_stat`)
      .get();
    if (!stat?.a) throw new UnreadablePickle('it has no record');
    const header = headerOf(stat);
    const key = { account: utf8Name(stat.a), container: utf8Name(stat.c ?? Buffer.of()) };
    const root = key.account.startsWith('.shards_') ? rootOfShard(header) : undefined;
    if (isInternal((root ?? key).account)) {
      if (level === 'container') for (const row of this.#rows(database, file)) this.#queued(root ?? key, row);
      return;
    }
    const listing = root ? this.staging.add(root) : this.staging.add(key, header);

    if (level === 'account') {
      const listed = database
        .prepare<[], Buffer>('SELECT CAST(name AS BLOB) FROM container WHERE deleted = 0')
        .pluck();
      for (const name of listed.iterate()) this.staging.add({ ...key, container: utf8Name(name) });
      return;
    }
    for (const row of this.#rows(database, file)) this.staging.addRow(listing, row);
  }

  /** Unlike a deadline, a queued delete is known to the queue alone. */
  #queued({ account }: ListingKey, { name, contentType, deleted }: SwiftRow): void {
    if (account.startsWith('.expiring_objects') && (deleted || contentType === QUEUED_DELETE))
      this.staging.noteQueued(name, deleted);
  }

  *#rows(database: Database.Database, file: string): Generator<SwiftRow, void> {
    const columns = database.pragma('table_info(object)') as { name: string }[];
    const policy = columns.some(({ name }) => name === 'storage_policy_index') ? 'storage_policy_index' : '0';
    const rows = database.prepare<[], Pickled[]>(
      `SELECT CAST(name AS BLOB), created_at, size, CAST(content_type AS BLOB), etag, deleted, ${policy} FROM object`,
    );
    for (const values of rows.raw().iterate()) yield rowOf(values);

    const pending = `${file.replace(/_[\d.]+\.db$/, '.db')}.pending`;
    const waiting: SwiftRow[] = [];
    for (const parse of fs.existsSync(pending) ? pendingRows(fs.readFileSync(pending)) : [])
      this.#tolerating(pending, () => waiting.push(parse()));
    yield* waiting;
  }

  /** Notes a damaged update and goes on, since an audit restores the row from the object's own files. */
  #tolerating(file: string, read: () => void): void {
    try {
      read();
    } catch (error) {
      this.findings.add('damaged', file, damageIn(error));
    }
  }
}

/** Merges all replicas of all accounts and containers on these devices, and the updates that wait for them. */
export async function readDatabases(
  roots: readonly string[],
  staging: Staging,
  findings: Findings,
  progress: Progress,
): Promise<void> {
  const reader = new DatabaseReader(staging, findings);
  const partitions = roots.flatMap((root) =>
    (['account', 'container'] as const).flatMap((level) => {
      const folder = path.join(root, `${level}s`);
      return partitionsIn(folder).map((name) => ({ level, partition: path.join(folder, name) }));
    }),
  );
  for (const [at, { level, partition }] of partitions.entries()) {
    for (const { hash, folder } of hashesIn(partition)) reader.readFolder(level, hash, folder);
    progress.update(at / partitions.length, '');
    await yieldToEventLoop();
  }
  for (const { folder } of roots.flatMap((root) => policyFolders(root, 'async_pending')))
    reader.readUndelivered(folder);
  // An entry's name is `TIME-ACCOUNT/CONTAINER/OBJECT`.
  for (const entry of staging.queued()) findings.add('queued-delete', entry.slice(entry.indexOf('-') + 1));
  const hasReplica = new Map<string, boolean>();
  for (const { hash, file, reason } of reader.damaged) {
    if (!hasReplica.has(hash)) hasReplica.set(hash, !staging.isFirst(`database ${hash}`));
    findings.add(hasReplica.get(hash) ? 'damaged' : 'unreadable', file, reason);
  }
}
