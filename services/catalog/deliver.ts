import { reopen, Replicas } from '#listings';
import { sumOf } from '#merge';
import { isFault } from '#protocol';
import type { Address } from './engine.js';
import type { Shelf } from './shelf.js';

/** Hands the rows that wait for one listing to a majority. */
export async function deliver(shelf: Shelf, at: Address, txn: string): Promise<void> {
  const { context } = shelf;
  for (;;) {
    const session = await shelf.ready();
    const { rows, last } = await shelf.run('deferredRows', at);
    if (rows.length === 0) return;
    const replicas = new Replicas(context, txn, at.key);
    const answers = await replicas.write({ rows });
    // A fresh disk has forgotten any DELETE that it took, and may have copied the header from before it.
    const isOpen = answers.every(({ header, vouches }) => vouches && header.life.state === 'open');
    if (rows.some(({ deleted }) => !deleted) && !isOpen) {
      // Their objects were acknowledged, and a DELETE that could not see them must not hide them.
      const { header, totals } = await replicas.list({ limit: 0 });
      if (['closing', 'deleted'].includes(header.life.state) && sumOf(totals).rows > 0) {
        await reopen(replicas, header);
        context.peer.announce('catalog.changed', at.key);
        context.log.warn({ ...at.key, txn }, 'a deleted container still held objects, and is back');
      }
    }
    shelf.expect(session);
    await shelf.run('delivered', at, last);
  }
}

/** Tries every listing for which rows wait. Says whether all were taken. */
export async function deliverAll(shelf: Shelf, txn: string): Promise<boolean> {
  let complete = true;
  for (let at = await shelf.run('nextDeferred', ''); at; at = await shelf.run('nextDeferred', at.hash)) {
    try {
      // A look is cheaper than sending the same rows to a minority again and again.
      await new Replicas(shelf.context, txn, at.key).read();
      await deliver(shelf, at, txn);
    } catch (error) {
      if (!isFault(error)) throw error;
      complete = false;
    }
  }
  return complete;
}
