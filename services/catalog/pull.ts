// Copies to this device what another replica has of one listing. It descends both digest trees and fetches only the
// branches that differ, so the cost follows the difference and not the size of the listing.
import { inStep } from '#catalog';
import { sameBaseHeader } from '#catalog/merge';
import { type CallName, isFault, type ListingRow, type ReplyOf, type RequestOf } from '#protocol';
import type { DeviceId } from '#ring';
import type { ListingAddress } from './engine.js';
import type { CatalogDatabase } from './database.js';
import { lengthBelow } from './digest-tree.js';

const PREFIXES_PER_CALL = 64;

function* inGroups(prefixes: string[]): Generator<string[], void> {
  for (let at = 0; at < prefixes.length; at += PREFIXES_PER_CALL) {
    yield prefixes.slice(at, at + PREFIXES_PER_CALL);
  }
}

/** Afterwards the database has all that `source` had of the listing when this began. */
export async function pull(
  database: CatalogDatabase,
  at: ListingAddress,
  source: DeviceId,
  txn: string,
): Promise<void> {
  const ask = <C extends CallName>(
    call: C,
    request: Omit<RequestOf<C>, 'device' | 'key'>,
  ): Promise<ReplyOf<C>> =>
    database.context.callDevice(source, call, { ...request, device: source, key: at.key } as RequestOf<C>, {
      txn,
    });
  const keep = async (rows: ListingRow[]): Promise<void> => {
    if (rows.length > 0) await database.run('merge', at, undefined, rows);
  };

  const theirs = await ask('catalog.look', {});
  const mine = await database.run('merge', at, theirs.header, []);
  if (inStep(mine, theirs)) return;
  // The source gets our header before we read its rows. If it missed a reclaim, that makes it drop the old rows that it
  // must not spread.
  if (!sameBaseHeader(mine.header, theirs.header)) {
    await ask('catalog.merge', { header: mine.header, rows: [] }).catch((error: unknown) => {
      // A source that takes no writes can still be read, unless it has missed a reclaim.
      const sleptThrough = theirs.header.reclaimed < mine.header.reclaimed;
      if (sleptThrough || !isFault(error, 'disk-full', 'disk-error')) throw error;
    });
  }

  let began: number | undefined;
  const descend = async (prefixes: string[]): Promise<void> => {
    const [remote, local] = await Promise.all([
      ask('catalog.branches', { prefixes }),
      database.run('branches', at, prefixes),
    ]);
    began ??= remote.sequence;
    const held = new Map(local.branches);
    const differing = remote.branches
      .filter(([prefix, digest]) => held.get(prefix) !== digest)
      .map(([p]) => p);
    const divisible = (prefix: string): boolean => held.has(prefix) && lengthBelow(prefix) !== undefined;
    for (const group of inGroups(differing.filter((prefix) => !divisible(prefix)))) {
      let after: RequestOf<'catalog.rows'>['after'] = null;
      do {
        const page: ReplyOf<'catalog.rows'> = await ask('catalog.rows', { prefixes: group, after });
        await keep(page.rows);
        after = page.next;
      } while (after);
    }
    for (const group of inGroups(differing.filter(divisible))) await descend(group);
  };
  await descend(['']);

  // A row that was overwritten meanwhile has moved, maybe to a branch that was already passed.
  for (let after = began ?? null; after !== null;) {
    const page = await ask('catalog.changes', { after });
    await keep(page.rows);
    after = page.next;
  }
}
