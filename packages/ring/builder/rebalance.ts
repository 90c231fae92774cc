import { RingError } from '../errors.js';
import { NO_DEVICE } from '../ring-data.js';
import { weightedDeviceCount, type Builder } from './builder.js';
import { SeededRandom } from './random.js';
import { improve } from './moves.js';
import { AssignmentTable } from './table.js';

export interface RebalanceOptions {
  seed: number;
  /** In milliseconds since 1970. */
  now: number;
  /** Which partitions keep their place, except for empty slots. The default is those within min_part_hours. */
  hold?: 'recently-moved' | 'all' | 'none';
}

export interface Rebalanced {
  builder: Builder;
  /** Slots that have another device than before, or their first. */
  moved: number;
  /** Balance and dispersion are as good as they can be. */
  settled: boolean;
}

/** Moves as few archives as it can, and at most one of each partition besides filling empty slots. */
export function rebalance(builder: Builder, options: RebalanceOptions): Rebalanced {
  return rebalanceTogether([builder], options)[0]!;
}

/** For the components of a composite ring: a partition that moves in one stays put in the others. */
export function rebalanceTogether(builders: readonly Builder[], options: RebalanceOptions): Rebalanced[] {
  const { seed, now, hold = 'recently-moved' } = options;
  if (new Set(builders.map(({ partPower }) => partPower)).size > 1) {
    throw new RingError('the components must have the same part power');
  }
  const second = Math.floor(now / 1000);
  const locked = new Uint8Array(builders[0]?.lastMoved.length ?? 0).fill(Number(hold === 'all'));
  const tables = builders.map((builder) => {
    checkEnoughDevices(builder);
    const rows = resizedRows(builder);
    for (const row of rows) {
      for (let part = row.indexOf(NO_DEVICE); part >= 0; part = row.indexOf(NO_DEVICE, part + 1))
        locked[part] = 1;
    }
    if (hold === 'recently-moved' && builder.minPartHours > 0) {
      for (const [part, movedAt] of builder.lastMoved.entries()) {
        if (movedAt > 0 && second < movedAt + 3600 * builder.minPartHours) locked[part] = 1;
      }
    }
    return rows;
  });

  const random = new SeededRandom(seed);
  return builders.map((builder, position) => {
    const rows = tables[position]!;
    const settled = improve(new AssignmentTable({ ...builder, rows }, builder.overload, locked, random));
    const lastMoved = builder.lastMoved.slice();
    let moved = 0;
    for (const [replica, row] of rows.entries()) {
      const before = builder.rows[replica] ?? new Uint16Array();
      for (let part = 0; part < row.length; part++) {
        if (part < before.length && row[part] === before[part]) continue;
        moved++;
        lastMoved[part] = second;
      }
    }
    return { builder: { ...builder, rows, lastMoved, version: builder.version + 1 }, moved, settled };
  });
}

/** Seconds until every partition may move again. */
export function minPartSecondsLeft({ lastMoved, minPartHours }: Builder, now: number): number {
  const latest = lastMoved.reduce((a, b) => Math.max(a, b), 0);
  return latest === 0 ? 0 : Math.max(0, latest + 3600 * minPartHours - Math.floor(now / 1000));
}

function checkEnoughDevices(builder: Builder): void {
  const [needed, found] = [Math.ceil(builder.replicas), weightedDeviceCount(builder)];
  if (found < needed) {
    throw new RingError(
      `${builder.replicas} replicas need at least ${needed} devices with weight, not ${found}`,
    );
  }
}

function resizedRows({ rows, replicas, partPower }: Builder): Uint16Array[] {
  const partitions = 2 ** partPower;
  const slots = Math.floor(replicas * partitions);
  return Array.from({ length: Math.ceil(slots / partitions) }, (_, replica) => {
    const row = new Uint16Array(Math.min(partitions, slots - replica * partitions)).fill(NO_DEVICE);
    row.set(rows[replica]?.subarray(0, row.length) ?? []);
    return row;
  });
}
