import { Volume, writeLabel } from '#archive';
import { connectCatalog } from '#listings';
import { type ObjectStore, openObjectStore } from '#objects';
import type { DeviceId } from '#ring';
import { startCatalog } from '../services/catalog/index.js';
import { startStorage } from '../services/storage/index.js';
import type { Databases } from './parts/databases.js';
import type { Bay } from './parts/disk.js';
import type { Boot } from './process.js';

export interface ProxyParts {
  objects: ObjectStore;
  catalog: ReturnType<typeof connectCatalog>;
}

export interface NodeParts {
  volumes: Volume[];
}

export const bootProxy: Boot<ProxyParts> = async (context) => {
  const catalog = connectCatalog(context);
  return {
    catalog,
    objects: openObjectStore(context, catalog),
    services: [{ stop: async () => catalog.close() }],
  };
};

/** The first start labels the disks as those of a new store, as `apus up` does. */
export function bootNode(
  queue: string,
  bays: ReadonlyMap<DeviceId, Bay>,
  databases: Databases,
): Boot<NodeParts> {
  let isNew = true;
  return async (context, mount) => {
    const { storeId } = context.topology.current;
    const volumes = [...bays].map(
      ([id, bay]) => new Volume(context, { id, disk: mount(bay), storeId, mountCheck: true }),
    );
    if (isNew)
      await Promise.all(
        volumes.map(({ id, disk }) => writeLabel(disk, { store: storeId, device: id, filled: true })),
      );
    isNew = false;
    const storage = await startStorage(context, volumes, { queue });
    return { volumes, services: [storage, await startCatalog(context, volumes, databases.open)] };
  };
}
