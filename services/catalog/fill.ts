// Fills a device that is new, or has lost its database, by copying listings from the other replicas. A partition counts
// as filled only when the devices that were copied hold every acknowledged write between them.
import { placementsOf } from '#catalog';
import { isFault, type ReplyOf } from '#protocol';
import type { DeviceId } from '#ring';
import { forEachLimited } from '#runtime';
import { Cover, fillState } from './coverage.js';
import { declareLost } from './losses.js';
import { pull } from './pull.js';
import type { DatabaseSession, CatalogDatabase } from './database.js';

const PARALLEL_LISTINGS = 16;

/**
 * Copies what `source` has of the unfilled partitions. Gives the source's coverage from before the copy, or undefined
 * if that cannot be relied on.
 */
async function copyFrom(
  database: CatalogDatabase,
  session: DatabaseSession,
  source: DeviceId,
  txn: string,
): Promise<Uint8Array | undefined> {
  const { callDevice, topology } = database.context;
  const askCoverage = (): Promise<ReplyOf<'catalog.coverage'>> =>
    callDevice(source, 'catalog.coverage', { device: source }, { txn });
  const { topologyVersion, session: began, bytes } = await askCoverage();
  // A source with an older ring would go on accepting writes that leave this device out.
  if (topologyVersion < topology.current.version) return undefined;
  const coverage = Uint8Array.from(bytes);
  for (let after: string | null = ''; after !== null;) {
    const request = { device: source, after, homedOn: database.device };
    const page: ReplyOf<'catalog.inventory'> = await callDevice(source, 'catalog.inventory', request, {
      txn,
    });
    const wanted = page.listings.filter(({ hash }) => !session.coverage[session.ring.partitionOf(hash)]);
    await forEachLimited(wanted, PARALLEL_LISTINGS, ({ key }) =>
      pull(database, database.addressOf(key), source, txn),
    );
    database.expectSession(session);
    after = page.next;
  }
  // A source that was wiped meanwhile gave less than its coverage promised.
  return (await askCoverage()).session === began ? coverage : undefined;
}

/** Fills the partitions that are new to the device, or that it has lost. Says whether none is left. */
export async function fill(database: CatalogDatabase, txn: string): Promise<boolean> {
  const { directory, topology, log } = database.context;
  const session = await database.ready();
  const lacks = (partition: number): boolean =>
    session.homes[partition] === 1 && !session.coverage[partition];
  if (!session.homes.some((_, partition) => lacks(partition))) return true;

  let left = [...placementsOf(topology.current)].filter(([partition]) => lacks(partition));
  const sources = new Set(left.flatMap(([, { homes, former }]) => [...homes, ...former]));
  sources.delete(database.device);
  const isGood = (device: DeviceId): number => Number(directory.liveness(device) === 'good');
  const coverages = new Map<DeviceId, Uint8Array>();
  const inState = (state: 'filled' | 'lost', gone?: Set<DeviceId>): number[] =>
    left.flatMap(([partition, placement]) => {
      const heard = [...placement.homes, ...placement.former]
        .filter((device) => coverages.has(device))
        .map((device): [DeviceId, boolean] => [device, Boolean(coverages.get(device)![partition])]);
      return fillState(database.device, placement, new Map(heard), gone) === state ? [partition] : [];
    });

  for (const source of [...sources].sort((a, b) => isGood(b) - isGood(a))) {
    if (left.length === 0 || directory.liveness(source) === 'silent') continue;
    const coverage = await copyFrom(database, session, source, txn).catch((error: unknown) => {
      if (!isFault(error)) throw error;
    });
    if (!coverage) continue;
    coverages.set(source, coverage);
    await database.setCover(session, inState('filled'), Cover.filled);
    left = left.filter(([partition]) => lacks(partition));
  }
  const inRing = new Set(session.ring.devices.map(({ id }) => id));
  const gone = [...sources].filter((device) => !inRing.has(device) && directory.liveness(device) !== 'good');
  await declareLost(database, session, inState('lost', new Set(gone)), txn);
  const isFilled = !left.some(([partition]) => lacks(partition));
  if (isFilled) log.info({ device: database.device }, 'the catalog is filled');
  return isFilled;
}
