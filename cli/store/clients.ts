import type { Catalog, CatalogAdmin } from '#listings';
import type { ObjectStore } from '#objects';
import type { ActorContext } from '#protocol';

export async function openClients(
  context: ActorContext,
): Promise<{ catalog: Catalog & CatalogAdmin; objects: ObjectStore }> {
  const [{ connectCatalog }, { openObjectStore }] = await Promise.all([
    import('#listings'),
    import('#objects'),
  ]);
  const catalog = connectCatalog(context);
  return { catalog, objects: openObjectStore(context, catalog) };
}
