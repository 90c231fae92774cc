// Drops the old tombstones of a listing. That takes all of its replicas, and no other device: one that is away and
// returns with old rows has them discarded (see `pull.ts`) or checked against the objects (see `deliver.ts`).
import { answeringDevices, gather, Replicas } from '#catalog';
import type { CatalogStatus, Version } from '#protocol';
import type { DeviceId } from '#ring';
import type { ListingAddress } from './engine.js';
import type { CatalogDatabase } from './database.js';

export type Backlog = CatalogStatus & { device: DeviceId };

/** What the devices that answer have yet to hand over. */
export function askForBacklogs({ context }: CatalogDatabase, txn: string): Promise<Backlog[]> {
  const devices = answeringDevices(context);
  return gather(context, { txn, devices, call: 'catalog.status', request: {}, enough: () => false });
}

/** Whether the listing's homes are filled, and no device that answers has other rows that a tombstone must beat. */
async function isSettled(replicas: Replicas, backlogs: readonly Backlog[]): Promise<boolean> {
  const { context, txn, key, placement } = replicas;
  const { homes, former } = placement;
  if (former.some((device) => !homes.includes(device))) return false;
  const having = (count: 'deferred' | 'misplaced'): DeviceId[] =>
    backlogs.filter((backlog) => backlog[count] > 0).map(({ device }) => device);
  await Promise.all(
    having('deferred').map((device) =>
      context.callDevice(device, 'catalog.deliver', { device, key }, { txn }),
    ),
  );
  const verdicts = [...new Set([...homes, ...having('misplaced')])].map(async (device) => {
    const { vouches, digest } = await context.callDevice(device, 'catalog.look', { device, key }, { txn });
    return homes.includes(device) ? vouches : digest === 0;
  });
  return !(await Promise.all(verdicts)).includes(false);
}

/** Drops the tombstones before `horizon`, if every replica agrees that it has the same rows. */
export async function reclaim(
  database: CatalogDatabase,
  at: ListingAddress,
  { horizon, backlogs, txn }: { horizon: Version; backlogs: readonly Backlog[]; txn: string },
): Promise<void> {
  const { context } = database;
  const replicas = new Replicas(context, txn, at.key);
  // This spares each of a dead disk's listings a call that can only time out.
  if (!replicas.placement.homes.every((home) => backlogs.some(({ device }) => device === home))) return;
  if (!(await isSettled(replicas, backlogs))) return;
  const { header, digest } = await database.run('stat', at);
  const answers = await Promise.all(
    replicas.placement.homes.map((device) =>
      context.callDevice(device, 'catalog.agree', { device, key: at.key, digest, horizon }, { txn }),
    ),
  );
  if (answers.every(({ agreed }) => agreed))
    await replicas.write({ header: { ...header, reclaimed: horizon } });
}
