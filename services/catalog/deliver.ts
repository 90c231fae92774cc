// A row that no majority of its listing's replicas took is deferred: it waits on the devices of its object. This file
// delivers such rows, and removes them from the device only after a majority has them.
import { containerInfo, reopen, Replicas } from '#catalog';
import { sumOf } from '#catalog/merge';
import { Core, lookUpIn } from '#objects';
import { isFault, type ObjectListingRow, pathOf, StoreError } from '#protocol';
import { forEachLimited, untraced } from '#runtime';
import type { ListingAddress } from './engine.js';
import type { CatalogDatabase } from './database.js';

const PARALLEL_LOOKUPS = 16;

/**
 * Leaves out the rows of objects that are gone. If tombstones were reclaimed while a row waited, the tombstone that
 * would beat it may be missing, so the object's devices are asked.
 */
async function stillWanted(replicas: Replicas, rows: ObjectListingRow[]): Promise<ObjectListingRow[]> {
  const { context, txn, key } = replicas;
  const { header } = await replicas.read();
  const doubtful = rows.filter(({ deleted, modified }) => !deleted && modified < header.reclaimed);
  if (doubtful.length === 0) return rows;
  const operation = { core: new Core(context), txn, trace: untraced };
  const gone = new Set<ObjectListingRow>();
  await forEachLimited(doubtful, PARALLEL_LOOKUPS, async (row) => {
    const name = { ...key, object: row.name };
    const { state, current, hasQuorum } = await lookUpIn(operation, containerInfo(header), name, {
      everyone: true,
    });
    if (!hasQuorum || state === 'unsure') throw new StoreError('unavailable', pathOf(name));
    if (!current) gone.add(row);
  });
  return rows.filter((row) => !gone.has(row));
}

/** Hands the rows that wait for one listing to a majority. */
export async function deliver(database: CatalogDatabase, at: ListingAddress, txn: string): Promise<void> {
  const { context } = database;
  for (;;) {
    const session = await database.ready();
    const { rows: waiting, last } = await database.run('deferredRows', at);
    if (waiting.length === 0) return;
    const replicas = new Replicas(context, txn, at.key);
    const rows = await stillWanted(replicas, waiting);
    const answers = await replicas.write({ rows });
    // A fresh disk has forgotten any DELETE that it took, and may have copied the header from before it.
    const isOpen = answers.every(({ header, vouches }) => vouches && header.life.state === 'open');
    if (rows.some(({ deleted }) => !deleted) && !isOpen) {
      // The objects of these rows were acknowledged, so a container DELETE that could not see the rows must not hide
      // them.
      const { header, totals } = await replicas.list({ limit: 0 });
      if (['closing', 'deleted'].includes(header.life.state) && sumOf(totals).rows > 0) {
        await reopen(replicas, header);
        context.peer.announce('catalog.changed', at.key);
        context.log.warn({ ...at.key, txn }, 'a deleted container still held objects, and is back');
      }
    }
    database.expectSession(session);
    await database.run('delivered', at, last);
  }
}

/** Tries every listing for which rows wait. Says whether all were taken. */
export async function deliverAll(database: CatalogDatabase, txn: string): Promise<boolean> {
  let complete = true;
  for (
    let at = await database.run('nextDeferred', '');
    at;
    at = await database.run('nextDeferred', at.hash)
  ) {
    try {
      await deliver(database, at, txn);
    } catch (error) {
      if (!isFault(error)) throw error;
      complete = false;
    }
  }
  return complete;
}
