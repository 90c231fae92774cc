// When too many copies of a partition are gone, it stays unfilled, and its listings answer 503, until an auditor has
// rebuilt it from the objects. A store that holds nothing needs no rebuild, which lets a store with only fresh disks
// start.
import { PACKS_FOLDER, PARTITION_FOLDER, POLICY_FOLDER } from '#archive';
import { gather, unlessFault } from '#catalog';
import type { RequestOf } from '#protocol';
import { Cover } from './coverage.js';
import type { DatabaseSession, CatalogDatabase } from './database.js';

/** Whether the device has neither a listing nor an object. */
export async function isEmpty(database: CatalogDatabase): Promise<boolean> {
  const { localDevice } = database;
  if ((await database.run('inventory', '', false)).listings.length > 0) return false;
  return localDevice.use(async () => {
    const folders = await localDevice.disk.list('');
    if (folders.some((name) => PACKS_FOLDER.test(name))) return false;
    for (const folder of folders.filter((name) => POLICY_FOLDER.test(name)))
      if ((await localDevice.disk.list(folder)).some((name) => PARTITION_FOLDER.test(name))) return false;
    return true;
  });
}

/**
 * Asks every device whether it holds anything. If none does, nothing was lost, and all are told so. Undefined if some
 * did not answer.
 */
async function askWhetherStoreIsEmpty(
  { context }: CatalogDatabase,
  txn: string,
): Promise<DatabaseSession['store']> {
  const { callDevice, topology } = context;
  const devices = topology.current.devices.map(({ id }) => id);
  const request = { brief: true, askEmpty: true };
  const answers = await gather(context, {
    txn,
    devices,
    call: 'catalog.coverage',
    request,
    enough: () => false,
  });
  if (answers.some(({ empty }) => empty === false)) return 'used';
  if (answers.filter(({ empty }) => empty).length < devices.length) return undefined;
  // Otherwise the first object could arrive before another device has asked, and leave it waiting for an auditor.
  await Promise.all(
    answers.map(({ device, session }) =>
      unlessFault(callDevice(device, 'catalog.empty', { device, session }, { txn })),
    ),
  );
  return 'empty';
}

/** Marks partitions that the other replicas cannot fill as lost, or as filled if the whole store is empty. */
export async function declareLost(
  database: CatalogDatabase,
  session: DatabaseSession,
  partitions: number[],
  txn: string,
): Promise<void> {
  if (partitions.length === 0) return;
  const found = session.store ?? (await askWhetherStoreIsEmpty(database, txn));
  // Another device may have found the store empty meanwhile.
  session.store ??= found;
  if (session.store === 'empty') return database.setCover(session, partitions, Cover.filled);
  const fresh = partitions.filter(
    (partition) => !session.coverage[partition] && !session.lost.has(partition),
  );
  for (const partition of fresh) session.lost.add(partition);
  if (session.store === 'used' && fresh.length > 0) {
    database.context.log.warn(
      { device: database.device, partitions: fresh.length },
      'too many copies of some listings are gone: they are 503 until an auditor has rebuilt them',
    );
  }
}

/**
 * Marks rebuilt partitions as filled. A database that was opened since the rebuild began may have lost rows again, so
 * it goes on waiting.
 */
export async function endRebuild(
  database: CatalogDatabase,
  request: RequestOf<'catalog.rebuilt'>,
): Promise<void> {
  const session = await database.ready();
  if (session.id !== request.session) return;
  // The partitions stop counting as lost even if the disk refuses the write, or auditors would rebuild them for ever.
  const rebuilt = request.partitions.filter((partition) => session.lost.has(partition));
  for (const partition of rebuilt) session.lost.delete(partition);
  await database.setCover(session, rebuilt, Cover.filled);
}
