// The last few slots often cannot go straight to the device that wants them, because it, or its zone,
// already holds those partitions. Then A gives one to B, and B another to C: an augmenting path.
import { NO_DEVICE, slotCount } from '../ring-data.js';
import type { Tier } from '../tiers.js';
import type { Movable, AssignmentTable } from './table.js';

/** One move of a path: the slot, and the device that gives it up. */
interface Hop {
  from: number;
  row: number;
  part: number;
}

/** Most paths are found among a few slots of each device; all are tried only if none is. */
const SAMPLE = 64;

export function moveAlongPaths(table: AssignmentTable, movable: Movable): void {
  if (table.balanced) return;
  const search = new PathSearch(table, movable);
  for (let device = 0; device < table.surplus.length; device++) {
    while (table.surplus[device]! > 0) {
      const path = search.from(device, SAMPLE) ?? search.from(device, Infinity);
      if (!path) break;
      for (const { row, part, to } of path) {
        table.enter(part);
        table.assign(row, part, to);
        table.leave(part);
      }
    }
  }
}

class PathSearch {
  /** The movable slots of each device, each as `row * partitions + part`. */
  private readonly slots: number[][];
  /** Devices from which a full search found no way. */
  private readonly deadEnds = new Set<number>();
  /** Slots that may still be looked at. What is left undone then waits for the next rebalance. */
  private effort: number;

  constructor(
    private readonly table: AssignmentTable,
    private readonly movable: Movable,
  ) {
    this.slots = Array.from(table.surplus, () => []);
    for (const [row, devices] of table.rows.entries()) {
      for (let part = 0; part < devices.length; part++) {
        if (movable(row, part)) this.slots[devices[part]!]!.push(row * table.partitions + part);
      }
    }
    this.effort = 2 * slotCount(table.rows) + 1e6;
  }

  /**
   * Finds a path from a device above its quota to one below. The search is breadth first, so that the path is short.
   */
  from(source: number, slotsEach: number): (Hop & { to: number })[] | undefined {
    const { table } = this;
    if (this.deadEnds.has(source)) return undefined;
    const reached = new Map<number, Hop | undefined>([[source, undefined]]);
    const pathTo = (to: number): (Hop & { to: number })[] => {
      const hop = reached.get(to);
      return hop ? [...pathTo(hop.from), { ...hop, to }] : [];
    };

    for (const from of reached.keys()) {
      const way = pathTo(from);
      const slots = this.slots[from]!;
      const offset = table.random.below(slots.length);
      for (let tried = 0; tried < Math.min(slots.length, slotsEach); tried++) {
        if (this.effort-- <= 0) return undefined;
        const slot = slots[(offset + tried) % slots.length]!;
        const hop = { from, row: Math.floor(slot / table.partitions), part: slot % table.partitions };
        if (table.at(hop.row, hop.part) !== from || !this.movable(hop.row, hop.part)) continue;
        if (way.some(({ part }) => part === hop.part)) continue;
        const end = this.explore(hop, reached);
        if (end !== NO_DEVICE) return [...way, { ...hop, to: end }];
      }
    }
    if (slotsEach === Infinity) for (const device of reached.keys()) this.deadEnds.add(device);
    return undefined;
  }

  /** Returns a device below its quota that could take this slot, or else notes all others that could. */
  private explore(hop: Hop, reached: Map<number, Hop | undefined>): number {
    const { table } = this;
    const { spread } = table;
    const note = ({ device, children }: Tier): void => {
      if (device && !reached.has(device.id) && !this.deadEnds.has(device.id)) reached.set(device.id, hop);
      for (const child of children) if (spread.hasRoom(child.index)) note(child);
    };
    let end = NO_DEVICE;
    table.enter(hop.part);
    if (spread.violations === 0) {
      spread.remove(hop.from);
      end = table.homeBelowQuota();
      if (end === NO_DEVICE) note(spread.requiredTier());
      spread.add(hop.from);
    }
    table.leave(hop.part);
    return end;
  }
}
