// The catalog's calls on the bus, each answered from the database of the device that it names.
// packages/protocol/calls/catalog.ts says what each call means.
import { inStep, placementOf } from '#catalog';
import { type ActorContext, type catalogCalls, type Handlers, type ListingKey, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import type { CatalogDatabase } from './database.js';
import { deliver } from './deliver.js';
import type { ListingAddress } from './engine.js';
import { endRebuild, isEmpty } from './losses.js';
import { pull } from './pull.js';
import type { CatalogReplicator } from './replicator.js';
import { SharedRuns } from './shared-runs.js';

interface CatalogDevice {
  database: CatalogDatabase;
  replicator: CatalogReplicator;
}

export function handlersFor(
  context: ActorContext,
  devices: Map<DeviceId, CatalogDevice>,
): Handlers<typeof catalogCalls> {
  const transfers = new SharedRuns();
  const deviceOf = ({ device }: { device: DeviceId }): CatalogDevice => {
    const found = devices.get(device);
    if (!found) throw new StoreError('unreachable', `device ${device}`);
    return found;
  };
  const placeOf = (request: {
    device: DeviceId;
    key: ListingKey;
  }): CatalogDevice & { at: ListingAddress } => {
    const device = deviceOf(request);
    return { ...device, at: device.database.addressOf(request.key) };
  };

  return {
    'catalog.look'(request) {
      const { database, at } = placeOf(request);
      return database.answer(at, () => database.run('stat', at, request.row, request.rows));
    },
    'catalog.merge'(request) {
      const { database, replicator, at } = placeOf(request);
      replicator.touch(at);
      return database.answer(at, () =>
        database.run('merge', at, request.header, request.rows, request.rebuiltAt),
      );
    },
    'catalog.record'(request) {
      const { database, replicator, at } = placeOf(request);
      replicator.touch(at);
      return database.answer(at, async () => ({
        outcome: await database.run('record', at, request.epoch, request.rows),
      }));
    },
    async 'catalog.list'(request, { txn }) {
      const { database, replicator, at } = placeOf(request);
      const session = database.session ?? (await database.ready());
      const before = request.from.length > 0 ? await database.run('stat', at) : undefined;
      // A replica that was wiped since it answered the caller has lost rows that the caller counts on.
      const isCountedOn = (device: DeviceId): boolean => !!request.vouching?.includes(device);
      const expectVouching = (device: DeviceId, { vouches }: { vouches: boolean }): void => {
        if (!vouches) throw new StoreError('device-down', `${device} (its catalog changed meanwhile)`);
      };
      await Promise.all(
        request.from.map(async (device) => {
          await transfers.run(`${database.device} ${at.hash} ${device}`, () =>
            pull(database, at, device, txn),
          );
          if (isCountedOn(device))
            expectVouching(
              device,
              await context.callDevice(device, 'catalog.look', { device, key: at.key }, { txn }),
            );
        }),
      );
      const page = await database.answer(at, () => database.run('list', at, request.query));
      if (isCountedOn(database.device)) expectVouching(database.device, page);
      if (before && !inStep(before, page)) replicator.touch(at);
      database.expectSession(session);
      return page;
    },
    'catalog.branches'(request) {
      const { database, at } = placeOf(request);
      return database.run('branches', at, request.prefixes);
    },
    'catalog.rows'(request) {
      const { database, at } = placeOf(request);
      return database.run('rows', at, request.prefixes, request.after);
    },
    'catalog.changes'(request) {
      const { database, at } = placeOf(request);
      return database.run('changes', at, request.after);
    },
    async 'catalog.agree'(request) {
      const { database, at } = placeOf(request);
      return { agreed: await database.run('agree', at, request.digest, request.horizon) };
    },
    async 'catalog.defer'(request) {
      const { database, replicator, at } = placeOf(request);
      await database.run('defer', at, request.rows);
      replicator.retrySoon();
      return {};
    },
    async 'catalog.deliver'(request, { txn }) {
      const { database, at } = placeOf(request);
      await transfers.run(`${database.device} ${at.hash}`, () => deliver(database, at, txn));
      return {};
    },
    async 'catalog.inventory'(request) {
      const { homedOn } = request;
      const { listings, next } = await deviceOf(request).database.run('inventory', request.after, false);
      const wanted = ({ key }: ListingAddress): boolean =>
        homedOn === undefined || placementOf(context.topology.current, key).homes.includes(homedOn);
      return { listings: listings.filter(wanted), next };
    },
    async 'catalog.coverage'(request) {
      const { database } = deviceOf(request);
      const topologyVersion = context.topology.current.version;
      const { id, coverage, lost } = (request.brief && database.session) || (await database.ready());
      const empty = request.askEmpty && (await isEmpty(database));
      const bytes = request.brief ? new Uint8Array() : coverage;
      return { topologyVersion, session: id, bytes, lost: [...lost], empty };
    },
    async 'catalog.empty'(request) {
      const { database, replicator } = deviceOf(request);
      if (database.session?.id === request.session) database.session.store = 'empty';
      replicator.wake();
      return {};
    },
    async 'catalog.rebuilt'(request) {
      const { database, replicator } = deviceOf(request);
      await endRebuild(database, request).finally(() => replicator.wake());
      return {};
    },
    'catalog.status': (request) => deviceOf(request).database.status(),
    'catalog.sync': (request) => deviceOf(request).replicator.sync(),
  };
}
