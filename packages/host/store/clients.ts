import type { Catalog, CatalogAdmin } from '#catalog';
import type { ObjectStore } from '#objects';
import type { ActorContext } from '#protocol';

export async function openClients(
  context: ActorContext,
): Promise<{ catalog: Catalog & CatalogAdmin; objects: ObjectStore }> {
  const [{ connectCatalog }, { openObjectStore }] = await Promise.all([
    import('#catalog'),
    import('#objects'),
  ]);
  const catalog = connectCatalog(context);
  return { catalog, objects: openObjectStore(context, catalog) };
}
