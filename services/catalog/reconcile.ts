// Replication of one listing: this device pulls from the other replicas, and then has them pull from it.
import { inStep, placementOf, reportToAccount, unlessFault } from '#catalog';
import type { ListingCopy } from '#protocol';
import type { DeviceId } from '#ring';
import { Cover } from './coverage.js';
import type { ListingAddress } from './engine.js';
import { pull } from './pull.js';
import type { CatalogDatabase } from './database.js';

const LOOK_TIMEOUT_MS = 3000;
const CATCH_UP_TIMEOUT_MS = 600_000;

/**
 * Brings a listing's replicas into step, and its account up to date. A copy that belongs elsewhere is dropped
 * once every home has it. Says whether nothing is left to do.
 */
export async function reconcile(
  database: CatalogDatabase,
  at: ListingAddress,
  txn: string,
): Promise<boolean> {
  const { context } = database;
  const { directory, callDevice } = context;
  const { key } = at;
  const session = await database.ready();
  const { homes } = placementOf(context.topology.current, key);
  const others = homes.filter((device) => device !== database.device);
  const atHome = others.length < homes.length;

  const stat = async (
    device: DeviceId,
  ): Promise<(ListingCopy & { home: boolean; vouches: boolean }) | undefined> =>
    directory.liveness(device) === 'silent'
      ? undefined
      : unlessFault(callDevice(device, 'catalog.look', { device, key }, { txn, timeoutMs: LOOK_TIMEOUT_MS }));
  let mine: ListingCopy = await database.run('stat', at);
  const counted = mine;
  const report = async (): Promise<boolean> => {
    if (atHome) await reportToAccount(context, txn, key);
    return true;
  };
  const [reported, copies] = await Promise.all([unlessFault(report()), Promise.all(others.map(stat))]);
  for (const [index, copy] of copies.entries()) {
    if (!atHome || !copy || inStep(copy, mine)) continue;
    await unlessFault(pull(database, at, others[index]!, txn));
    mine = await database.run('stat', at);
  }

  const shared = await Promise.all(
    others.map(async (device, index) => {
      const copy = copies[index];
      if (!copy?.home) return false;
      const request = { device, key, from: [database.device], query: { limit: 0 } };
      const options = { txn, timeoutMs: CATCH_UP_TIMEOUT_MS };
      const has =
        inStep(copy, mine) || (await unlessFault(callDevice(device, 'catalog.list', request, options)));
      // Until the new homes are filled, readers still need the former ones.
      return Boolean(has) && (atHome || copy.vouches);
    }),
  );
  if (!reported || shared.includes(false)) return false;
  if (!inStep(mine, counted)) await report();
  database.expectSession(session);
  if (!atHome) await database.setCover(session, [session.ring.partitionOf(at.hash)], Cover.unfilled);
  return database.run('finishSync', at, mine, !atHome);
}
