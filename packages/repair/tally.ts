import type { ObjectKey } from '#protocol';
import type { DeviceId } from '#ring';
import type { RepairPlan } from './plan.js';

export const MAX_NAMED_OBJECTS = 100;

export interface UnreadableObject {
  key: ObjectKey;
  /** The devices that hold an archive of the object. */
  holders: DeviceId[];
  gone: boolean;
}

function bump<K>(counts: Map<K, number>, key: K, by: number): void {
  counts.set(key, (counts.get(key) ?? 0) + by);
}

/** What was found in a partition, or in many. Its size does not grow with the number of objects. */
export class RepairTally {
  /** Live objects, by margin. */
  readonly margins = new Map<number, number>();
  /** Objects below their full margin. */
  degraded = 0;
  /** Unreadable objects that no device could bring back. */
  gone = 0;
  /** Objects, deleted ones too, for which repair has something to do now. */
  actionable = 0;
  /** How many of the actionable objects only have old files to be cleared away. */
  reclaimable = 0;
  /** Objects that must be looked at again. */
  waiting = 0;
  readonly lacking = new Map<DeviceId, number>();
  readonly misplaced = new Map<DeviceId, number>();
  /** The first `MAX_NAMED_OBJECTS` unreadable objects. */
  readonly unreadable: UnreadableObject[] = [];

  /** The lowest margin of any object. It is infinite when there are no objects. */
  get margin(): number {
    return Math.min(...this.margins.keys());
  }

  get objects(): number {
    return [...this.margins.values()].reduce((sum, count) => sum + count, 0);
  }

  /** Adds `count` objects to which one plan applies. */
  count(plan: RepairPlan, fullMargin: number, count: number): void {
    if (count === 0) return;
    if (plan.margin !== null) bump(this.margins, plan.margin, count);
    if (plan.margin !== null && plan.margin < fullMargin) this.degraded += count;
    if (plan.gone) this.gone += count;
    if (plan.actions.length > 0) this.actionable += count;
    else if (plan.waiting) this.waiting += count;
    const clears = plan.actions.every(
      (action) => action.kind === 'reclaim' || ('why' in action && action.why === 'abandoned'),
    );
    if (plan.actions.length > 0 && clears) this.reclaimable += count;
    for (const device of plan.lacking) bump(this.lacking, device, count);
    for (const device of plan.misplaced) bump(this.misplaced, device, count);
  }

  countSound(fullMargin: number, count: number): void {
    if (count > 0) bump(this.margins, fullMargin, count);
  }

  name(...objects: readonly UnreadableObject[]): void {
    this.unreadable.push(...objects.slice(0, MAX_NAMED_OBJECTS - this.unreadable.length));
  }

  add(other: RepairTally): void {
    for (const field of ['margins', 'lacking', 'misplaced'] as const) {
      for (const [key, count] of other[field]) bump<unknown>(this[field], key, count);
    }
    for (const field of ['degraded', 'gone', 'actionable', 'reclaimable', 'waiting'] as const)
      this[field] += other[field];
    this.name(...other.unreadable);
  }
}
