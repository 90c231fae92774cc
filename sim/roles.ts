// Starts the production services inside simulated processes, as packages/host/run/roles.ts does in real ones.
import { LocalDevice, writeLabel } from '#archive';
import { connectCatalog } from '#catalog';
import type { Keyring } from '#encryption';
import { Gateway, type GatewayOptions } from '#gateway';
import { type ObjectStore, openObjectStore } from '#objects';
import type { ActorContext } from '#protocol';
import type { DeviceId } from '#ring';
import type { Service } from '#runtime';
import type { Live, Tuning } from '#settings';
import { startAuditor } from '../services/auditor/index.js';
import { type CatalogService, startCatalog } from '../services/catalog/index.js';
import { Expiry, startLifecycleRules, startMigrator, startPartCleanup } from '../services/lifecycle/index.js';
import { startReconstructor, startRingSteps } from '../services/reconstructor/index.js';
import type { PackLimits } from '../services/storage/backends/packed/limits.js';
import { startStorage } from '../services/storage/index.js';
import type { Databases } from './parts/databases.js';
import type { DriveBay } from './parts/disk.js';
import type { Boot } from './process.js';

export interface ProxyParts {
  objects: ObjectStore;
  catalog: ReturnType<typeof connectCatalog>;
  gateway: Gateway;
  expiry: Expiry;
}

export interface NodeParts {
  localDevices: LocalDevice[];
  catalog: CatalogService;
}

/** Parts may be this small, since a part of 5 MiB would cost more than a whole seed. */
export const SMALLEST_PART_BYTES = 8;
/** The sweep comes often, so that it meets faults. The waits that keep parts safe are those of production. */
const SWEEP_TIMING = { firstSweepMs: 5000, sweepEveryMs: 20_000 };
/** A day is so short that a rule takes versions while the faults go on, and a page so small that it ends within keys. */
export const RULE_TIMING = { dayMs: 3000, idleMs: 1000, scanEveryMs: 2500, pageRows: 5 };
/** About half of the clients' objects are packed, and two or three entries fill a pack. */
const PACK_LIMITS: PackLimits = { archiveBytes: 256, packBytes: 1024, idleMs: 1500 };

function openClients(
  context: ActorContext,
  options: Pick<GatewayOptions, 'keyring' | 'minPartBytes'>,
): ProxyParts & { services: Service[] } {
  const catalog = connectCatalog(context);
  const objects = openObjectStore(context, catalog);
  const gateway = new Gateway(context, { catalog, objects, ...options });
  return {
    catalog,
    objects,
    gateway,
    expiry: new Expiry(context, gateway),
    services: [{ stop: async () => catalog.close() }],
  };
}

export function bootProxyWith(keyring?: Keyring): Boot<ProxyParts> {
  return async (context) => openClients(context, { keyring });
}

export const bootProxy = bootProxyWith();

export function bootMultipartProxy(keyring?: Keyring): Boot<ProxyParts> {
  return async (context) => {
    const { services, ...clients } = openClients(context, { keyring, minPartBytes: SMALLEST_PART_BYTES });
    return { ...clients, services: [startPartCleanup(context, clients.gateway, SWEEP_TIMING), ...services] };
  };
}

export function bootRulesProxy(tuning: Live<Tuning>, keyring?: Keyring): Boot<ProxyParts> {
  return async (context, mount) => {
    const { services, ...clients } = await bootMultipartProxy(keyring)(context, mount);
    return {
      ...clients,
      services: [startLifecycleRules(context, clients.gateway, tuning, RULE_TIMING), ...services],
    };
  };
}

export function bootRepair(tuning: Live<Tuning>, takeRingStep: (version: number) => void): Boot<ProxyParts> {
  return async (context, mount) => {
    const { services, ...clients } = await bootProxy(context, mount);
    const actors = [
      startReconstructor(context, tuning),
      startAuditor(context, clients, { tuning }),
      startMigrator(context, clients.gateway, tuning),
      startRingSteps(context, async (version) => takeRingStep(version), tuning),
    ];
    return { ...clients, services: [...actors, ...services] };
  };
}

/** With `isNew`, the first start labels the disks as those of a new store, as `apus up` does. */
export function bootNode(
  queue: string,
  bays: ReadonlyMap<DeviceId, DriveBay>,
  { databases, tuning, isNew }: { databases: Databases; tuning: Live<Tuning>; isNew: boolean },
): Boot<NodeParts> {
  return async (context, mount) => {
    const { storeId } = context.topology.current;
    const localDevices = [...bays].map(
      ([id, bay]) => new LocalDevice(context, { id, disk: mount(bay), storeId, mountCheck: true }),
    );
    if (isNew)
      await Promise.all(
        localDevices.map(({ id, settings }) =>
          writeLabel(settings.disk, { store: storeId, device: id, filled: true }),
        ),
      );
    isNew = false;
    const storage = await startStorage(context, localDevices, { queue, tuning, packLimits: PACK_LIMITS });
    const catalog = await startCatalog(context, localDevices, databases.open);
    return { localDevices, catalog, services: [storage, catalog] };
  };
}
