// Tells the store's health which devices wait for a rebuild of their listings, or for a search for lost objects.
import type { ActorContext } from '#protocol';
import type { DeviceId } from '#ring';
import { gather } from './gather.js';

export interface PendingSearches {
  /** Devices with partitions that are 503 until they have been rebuilt from the objects. */
  rebuilding: DeviceId[];
  /** Devices whose rows have yet to be searched for lost objects. */
  searching: DeviceId[];
  /**
   * The devices that are down while a rebuild or a search is outstanding. One such device can hold up a search, but not
   * a rebuild.
   */
  heldUpBy: DeviceId[];
}

export function answeringDevices({ directory, topology }: ActorContext): DeviceId[] {
  return topology.current.devices
    .map(({ id }) => id)
    .filter((id) => ['good', 'slow'].includes(directory.liveness(id)));
}

/** What each device that answers says of its lost partitions. It costs them no I/O. */
export async function askForLostPartitions(
  context: ActorContext,
  txn: string,
): Promise<{ device: DeviceId; session: string; partitions: number[] }[]> {
  const fanOut = { txn, devices: answeringDevices(context), enough: (): boolean => false };
  const answers = await gather(context, { ...fanOut, call: 'catalog.coverage', request: { brief: true } });
  return answers.flatMap(({ device, session, lost }) =>
    lost ? [{ device, session, partitions: lost }] : [],
  );
}

/** For the store's health. It takes two small calls to each device, and needs no auditor. */
export async function pendingSearches(context: ActorContext, txn: string): Promise<PendingSearches> {
  const devices = answeringDevices(context);
  const [losses, bookmarks] = await Promise.all([
    askForLostPartitions(context, txn),
    gather(context, { txn, devices, call: 'audit.bookmarks', request: {}, enough: () => false }),
  ]);
  const rebuilding = losses.flatMap(({ device, partitions }) => (partitions.length > 0 ? [device] : []));
  const searching = bookmarks.flatMap(({ device, alarm }) => (alarm ? [device] : []));
  const down = context.topology.current.devices.map(({ id }) => id).filter((id) => !devices.includes(id));
  return { rebuilding, searching, heldUpBy: rebuilding.length + searching.length > 0 ? down : [] };
}
