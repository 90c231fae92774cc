import { inStep, placementOf, Replicas, reportToAccount, unlessFault } from '#catalog';
import type { ListingCopy } from '#protocol';
import type { DeviceId } from '#ring';
import { Cover } from './coverage.js';
import type { Address } from './engine.js';
import { pull } from './pull.js';
import type { CatalogDatabase } from './shelf.js';

const LOOK_TIMEOUT_MS = 3000;
const CATCH_UP_TIMEOUT_MS = 600_000;

/**
 * Brings a listing's replicas into step, and its account up to date. A copy that belongs elsewhere is dropped
 * once every home has it. Says whether nothing is left to do.
 */
export async function reconcile(shelf: CatalogDatabase, at: Address, txn: string): Promise<boolean> {
  const { context } = shelf;
  const { directory, callDevice } = context;
  const { key } = at;
  const session = await shelf.ready();
  const { homes } = placementOf(context.topology.current, key);
  const others = homes.filter((device) => device !== shelf.device);
  const atHome = others.length < homes.length;

  const look = async (
    device: DeviceId,
  ): Promise<(ListingCopy & { home: boolean; vouches: boolean }) | undefined> =>
    directory.liveness(device) === 'silent'
      ? undefined
      : unlessFault(callDevice(device, 'catalog.look', { device, key }, { txn, timeoutMs: LOOK_TIMEOUT_MS }));
  let mine: ListingCopy = await shelf.run('look', at);
  const counted = mine;
  const report = async (): Promise<boolean> => {
    if (atHome)
      await reportToAccount(context, txn, key, () => new Replicas(context, txn, key).list({ limit: 0 }));
    return true;
  };
  const [reported, copies] = await Promise.all([unlessFault(report()), Promise.all(others.map(look))]);
  for (const [index, copy] of copies.entries()) {
    if (!atHome || !copy || inStep(copy, mine)) continue;
    await unlessFault(pull(shelf, at, others[index]!, txn));
    mine = await shelf.run('look', at);
  }

  const shared = await Promise.all(
    others.map(async (device, index) => {
      const copy = copies[index];
      if (!copy?.home) return false;
      const request = { device, key, from: [shelf.device], query: { limit: 0 } };
      const options = { txn, timeoutMs: CATCH_UP_TIMEOUT_MS };
      const has =
        inStep(copy, mine) || (await unlessFault(callDevice(device, 'catalog.list', request, options)));
      // Until the new homes are filled, readers still need the former ones.
      return Boolean(has) && (atHome || copy.vouches);
    }),
  );
  if (!reported || shared.includes(false)) return false;
  if (!inStep(mine, counted)) await report();
  shelf.expect(session);
  if (!atHome) await shelf.setCover(session, [session.ring.partitionOf(at.hash)], Cover.unfilled);
  return shelf.run('conclude', at, mine, !atHome);
}
