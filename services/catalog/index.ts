// The catalog service keeps accounts, containers and their listings in one SQLite database on each device, and
// replicates them between devices. Other actors reach it through `connectCatalog` in packages/catalog.
import type { LocalDevice } from '#archive';
import { unlessFault } from '#catalog';
import type { ActorContext } from '#protocol';
import type { DeviceId } from '#ring';
import { type Service, within } from '#runtime';
import { type DatabaseOpener, threadedDatabases } from './connections.js';
import { CatalogDatabase } from './database.js';
import { handlersFor } from './handlers.js';
import { CatalogReplicator, type ReplicatorSettings } from './replicator.js';
import { SCHEMA_VERSION_AT_LEVEL } from './schema.js';

export { DATABASE_FILE, type DatabaseOpener, inProcessDatabases, MARKER_FILE } from './connections.js';
export { CatalogSeeder } from './seeder.js';

export interface CatalogSettings extends ReplicatorSettings {
  /** The latest schema version that the store allows, by default by its feature level. Databases follow a change. */
  maxSchemaVersion: () => number;
}

const DEFAULTS: ReplicatorSettings = {
  reclaimAgeMs: 7 * 86_400_000,
  sweepEveryMs: 6 * 3_600_000,
};

/** How long a start or a stop waits for a disk. Calls wait for the opening, and a database survives not being closed. */
const DISK_WAIT_MS = 3000;

export interface CatalogService extends Service {
  /** Whether the device's database is open, and has been filled with every listing that belongs on it. */
  isFilled(device: DeviceId): boolean;
}

/** Serves the accounts, containers and listings on these devices, and keeps them in step with the others. */
export async function startCatalog(
  context: ActorContext,
  localDevices: readonly LocalDevice[],
  opener: DatabaseOpener = threadedDatabases(localDevices),
  settings: Partial<CatalogSettings> = {},
): Promise<CatalogService> {
  const byLevel = (): number => SCHEMA_VERSION_AT_LEVEL[context.level.current];
  const { maxSchemaVersion = byLevel, ...replication } = { ...DEFAULTS, ...settings };
  const databases = localDevices.map(
    (localDevice) => new CatalogDatabase(context, localDevice, opener, maxSchemaVersion),
  );
  const devices = new Map(
    databases.map((database) => [
      database.device,
      { database, replicator: new CatalogReplicator(database, replication) },
    ]),
  );
  const stopServing = context.peer.serve(handlersFor(context, devices));
  await within(
    context.clock,
    DISK_WAIT_MS,
    Promise.all(databases.map((database) => unlessFault(database.ready()))),
  );
  return {
    isFilled(device) {
      const session = devices.get(device)?.database.session;
      return !!session && session.homes.every((home, partition) => !home || session.coverage[partition]);
    },
    async stop() {
      stopServing();
      for (const { replicator } of devices.values()) replicator.stop();
      await within(context.clock, DISK_WAIT_MS, Promise.all(databases.map((database) => database.stop())));
    },
  };
}
