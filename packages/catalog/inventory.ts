// Enumerates every account and container of the store. It fails as `unavailable` rather than miss one.
import { type ActorContext, type ListingHeader, type ListingKey, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import { gather } from './gather.js';
import { containerInfo } from './headers.js';
import { exists } from './merge/index.js';
import { isConclusive, overlapOf, placementsOf, type Trust } from './quorum.js';
import { mergedHeader } from './replicas.js';
import type { CatalogAdmin } from './types.js';

/** Walks all devices' inventories side by side, by hash. */
export async function* allListings(
  context: ActorContext,
  txn: string,
  trust: Trust,
): AsyncGenerator<{ key: ListingKey; header: ListingHeader }, void> {
  const topology = context.topology.current;
  const rings = [topology.catalogRing, topology.previousRing('catalog')];
  const everyone = [...new Set(rings.flatMap((ring) => ring?.devices.map(({ id }) => id) ?? []))];
  const fanOut = { txn, enough: (): boolean => false };
  const coverage = await gather(context, {
    ...fanOut,
    devices: everyone,
    call: 'catalog.coverage',
    request: {},
  });
  const heard = new Map(coverage.map(({ device, bytes }) => [device, bytes]));
  const expectCover = (): void => {
    for (const [partition, placement] of placementsOf(topology)) {
      const voters = [...new Set([...placement.homes, ...placement.former])]
        .filter((device) => heard.has(device))
        .map((device) => ({
          device,
          home: true,
          vouches: trust === 'any' || Boolean(heard.get(device)![partition]),
        }));
      if (!isConclusive(placement, voters, overlapOf))
        throw new StoreError('unavailable', 'the list of containers');
    }
  };
  expectCover();

  for (let after: string | undefined = ''; after !== undefined;) {
    const devices: DeviceId[] = [...heard.keys()];
    const request: { after: string } = { after };
    const pages = await gather(context, { ...fanOut, devices, call: 'catalog.inventory', request });
    if (pages.length < devices.length) {
      for (const device of devices) if (!pages.some((page) => page.device === device)) heard.delete(device);
      expectCover();
    }
    after = pages.flatMap(({ next }) => next ?? []).sort()[0];
    const copies = new Map<string, { key: ListingKey; header: ListingHeader }[]>();
    for (const copy of pages.flatMap(({ listings }) => listings)) {
      if (after !== undefined && copy.hash > after) continue;
      copies.set(copy.hash, [...(copies.get(copy.hash) ?? []), copy]);
    }
    for (const same of copies.values()) yield { key: same[0]!.key, header: mergedHeader(same) };
  }
}

export async function* allContainers(
  context: ActorContext,
  txn: string,
): ReturnType<CatalogAdmin['allContainers']> {
  for await (const { key, header } of allListings(context, txn, 'filled'))
    if (key.container !== '' && exists(header)) yield { name: key, info: containerInfo(header) };
}
