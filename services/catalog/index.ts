import type { LocalDevice } from '#archive';
import { inStep, placementOf, unlessFault } from '#catalog';
import { type ActorContext, type catalogCalls, type Handlers, type ListingKey, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import { type Service, within } from '#runtime';
import { type DatabaseOpener, threadedDatabases } from './databases.js';
import { deliver } from './deliver.js';
import type { Address } from './engine.js';
import { type CatalogSettings, CatalogReplicator } from './keeper.js';
import { endRebuild, isEmpty } from './losses.js';
import { pull } from './pull.js';
import { SharedRuns } from './shared-runs.js';
import { CatalogDatabase } from './shelf.js';

export { DATABASE_FILE, type DatabaseOpener, inProcessDatabases } from './databases.js';
export type { CatalogSettings } from './keeper.js';

const DEFAULTS: CatalogSettings = { reclaimAgeMs: 7 * 86_400_000, sweepEveryMs: 6 * 3_600_000 };

/** How long a start or a stop waits for a disk. Calls wait for the opening, and a database survives not being closed. */
const DISK_PATIENCE_MS = 3000;

interface Device {
  shelf: CatalogDatabase;
  keeper: CatalogReplicator;
}

function handlersFor(context: ActorContext, devices: Map<DeviceId, Device>): Handlers<typeof catalogCalls> {
  const transfers = new SharedRuns();
  const deviceOf = ({ device }: { device: DeviceId }): Device => {
    const found = devices.get(device);
    if (!found) throw new StoreError('unreachable', `device ${device}`);
    return found;
  };
  const placeOf = (request: { device: DeviceId; key: ListingKey }): Device & { at: Address } => {
    const device = deviceOf(request);
    return { ...device, at: device.shelf.addressOf(request.key) };
  };

  return {
    'catalog.look'(request) {
      const { shelf, at } = placeOf(request);
      return shelf.answer(at, () => shelf.run('look', at, request.row));
    },
    'catalog.merge'(request) {
      const { shelf, keeper, at } = placeOf(request);
      keeper.touch(at);
      return shelf.answer(at, () => shelf.run('merge', at, request.header, request.rows, request.rebuiltAt));
    },
    'catalog.record'(request) {
      const { shelf, keeper, at } = placeOf(request);
      keeper.touch(at);
      return shelf.answer(at, async () => ({
        outcome: await shelf.run('record', at, request.epoch, request.rows),
      }));
    },
    async 'catalog.list'(request, { txn }) {
      const { shelf, keeper, at } = placeOf(request);
      const session = shelf.session ?? (await shelf.ready());
      const before = request.from.length > 0 ? await shelf.run('look', at) : undefined;
      // A replica that was wiped since the caller's survey has lost rows that the caller counts on.
      const isCountedOn = (device: DeviceId): boolean => !!request.vouching?.includes(device);
      const expectVouching = (device: DeviceId, { vouches }: { vouches: boolean }): void => {
        if (!vouches) throw new StoreError('device-down', `${device} (its catalog changed meanwhile)`);
      };
      await Promise.all(
        request.from.map(async (device) => {
          await transfers.run(`${shelf.device} ${at.hash} ${device}`, () => pull(shelf, at, device, txn));
          if (isCountedOn(device))
            expectVouching(
              device,
              await context.callDevice(device, 'catalog.look', { device, key: at.key }, { txn }),
            );
        }),
      );
      const page = await shelf.answer(at, () => shelf.run('list', at, request.query));
      if (isCountedOn(shelf.device)) expectVouching(shelf.device, page);
      if (before && !inStep(before, page)) keeper.touch(at);
      shelf.expect(session);
      return page;
    },
    'catalog.branches'(request) {
      const { shelf, at } = placeOf(request);
      return shelf.run('branches', at, request.prefixes);
    },
    'catalog.rows'(request) {
      const { shelf, at } = placeOf(request);
      return shelf.run('rows', at, request.prefixes, request.after);
    },
    'catalog.changes'(request) {
      const { shelf, at } = placeOf(request);
      return shelf.run('changes', at, request.after);
    },
    async 'catalog.agree'(request) {
      const { shelf, at } = placeOf(request);
      return { agreed: await shelf.run('agree', at, request.digest, request.horizon) };
    },
    async 'catalog.defer'(request) {
      const { shelf, keeper, at } = placeOf(request);
      await shelf.run('defer', at, request.rows);
      keeper.retrySoon();
      return {};
    },
    async 'catalog.deliver'(request, { txn }) {
      const { shelf, at } = placeOf(request);
      await transfers.run(`${shelf.device} ${at.hash}`, () => deliver(shelf, at, txn));
      return {};
    },
    async 'catalog.inventory'(request) {
      const { homedOn } = request;
      const { listings, next } = await deviceOf(request).shelf.run('inventory', request.after, false);
      const wanted = ({ key }: Address): boolean =>
        homedOn === undefined || placementOf(context.topology.current, key).homes.includes(homedOn);
      return { listings: listings.filter(wanted), next };
    },
    async 'catalog.coverage'(request) {
      const { shelf } = deviceOf(request);
      const topologyVersion = context.topology.current.version;
      const { id, coverage, lost } = (request.brief && shelf.session) || (await shelf.ready());
      const empty = request.askEmpty && (await isEmpty(shelf));
      const bytes = request.brief ? new Uint8Array() : coverage;
      return { topologyVersion, session: id, bytes, lost: [...lost], empty };
    },
    async 'catalog.empty'(request) {
      const { shelf, keeper } = deviceOf(request);
      if (shelf.session?.id === request.session) shelf.session.store = 'empty';
      keeper.wake();
      return {};
    },
    async 'catalog.rebuilt'(request) {
      const { shelf, keeper } = deviceOf(request);
      await endRebuild(shelf, request).finally(() => keeper.wake());
      return {};
    },
    'catalog.status': (request) => deviceOf(request).shelf.status(),
    'catalog.sync': (request) => deviceOf(request).keeper.sync(),
  };
}

export interface CatalogService extends Service {
  /** Whether the device's database is open, and has been filled with every listing that belongs on it. */
  isFilled(device: DeviceId): boolean;
}

/** Serves the accounts, containers and listings on these devices, and keeps them in step with the others. */
export async function startCatalog(
  context: ActorContext,
  localDevices: readonly LocalDevice[],
  databases: DatabaseOpener = threadedDatabases(localDevices),
  settings: Partial<CatalogSettings> = {},
): Promise<CatalogService> {
  const shelves = localDevices.map((localDevice) => new CatalogDatabase(context, localDevice, databases));
  const devices = new Map(
    shelves.map((shelf) => [
      shelf.device,
      { shelf, keeper: new CatalogReplicator(shelf, { ...DEFAULTS, ...settings }) },
    ]),
  );
  const stopServing = context.peer.serve(handlersFor(context, devices));
  await within(
    context.clock,
    DISK_PATIENCE_MS,
    Promise.all(shelves.map((shelf) => unlessFault(shelf.ready()))),
  );
  return {
    isFilled(device) {
      const session = devices.get(device)?.shelf.session;
      return !!session && session.homes.every((home, partition) => !home || session.coverage[partition]);
    },
    async stop() {
      stopServing();
      for (const { keeper } of devices.values()) keeper.stop();
      await within(context.clock, DISK_PATIENCE_MS, Promise.all(shelves.map((shelf) => shelf.stop())));
    },
  };
}
export { MARKER_FILE } from './databases.js';
export { CatalogSeeder } from './seed.js';
