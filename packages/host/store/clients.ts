import type { Catalog, CatalogAdmin } from '#catalog';
import type { Keyring } from '#encryption';
import type { Gateway } from '#gateway';
import type { ObjectStore } from '#objects';
import type { ActorContext } from '#protocol';

export async function openClients(
  context: ActorContext,
  keyring?: Keyring,
): Promise<{ catalog: Catalog & CatalogAdmin; objects: ObjectStore; gateway: Gateway }> {
  const [{ connectCatalog }, { openObjectStore }, { Gateway }] = await Promise.all([
    import('#catalog'),
    import('#objects'),
    import('#gateway'),
  ]);
  const catalog = connectCatalog(context);
  const objects = openObjectStore(context, catalog);
  return { catalog, objects, gateway: new Gateway(context, { catalog, objects, keyring }) };
}
