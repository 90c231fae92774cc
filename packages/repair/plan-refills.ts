// Gathers small partitions that a new disk lacks altogether into refills, without I/O. A job costs about thirty calls,
// however few objects its partition has, and a refill about eight for all of its partitions.
import { type FolderDigest, MAX_BATCH_OBJECTS, type PartitionKey } from '#protocol';
import type { Device } from '#ring';
import { readsCheaply, type RepairPlan } from './plan.js';
import type { Scan } from './scan.js';
import type { RefillOrder } from './transfer/refill.js';

export interface Refill {
  target: Device;
  orders: RefillOrder[];
  objects: number;
  /** The margin of all its objects. */
  margin: number;
}

/** An order for each new disk, if all that the `plan` for every object under the digests asks is to fill those. */
export function refillOrders(
  scan: Scan,
  key: PartitionKey,
  digests: ReadonlyMap<Device, FolderDigest>,
  { actions: [transfer, ...others] }: RepairPlan,
): RefillOrder[] {
  if (others.length > 0 || (transfer?.kind !== 'copy' && transfer?.kind !== 'rebuild')) return [];
  const { sources, targets } = transfer;
  const { objects = 0, archives = [] } = digests.get(sources[0]!.device) ?? {};
  const sum = archives[0]?.[1];
  const areNew = targets.every(({ device }) => !scan.isFilled(device.id));
  if (!areNew || sum === undefined || objects > MAX_BATCH_OBJECTS || !readsCheaply(transfer)) return [];
  return targets.map((target) => ({ contents: { key, objects, sum }, sources, target }));
}

/** The lowest margin comes first. */
export function planRefills(partitions: readonly { orders: RefillOrder[]; margin: number }[]): Refill[] {
  const refills: Refill[] = [];
  const open = new Map<string, Refill>();
  for (const { orders, margin } of partitions.toSorted((a, b) => a.margin - b.margin)) {
    for (const order of orders) {
      const [target, { objects }] = [order.target.device, order.contents];
      let refill = open.get(target.id);
      if (refill?.margin !== margin || refill.objects + objects > MAX_BATCH_OBJECTS) {
        refill = { target, orders: [], objects: 0, margin };
        refills.push(refill);
        open.set(target.id, refill);
      }
      refill.orders.push(order);
      refill.objects += objects;
    }
  }
  return refills;
}
