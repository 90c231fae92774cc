// The passes of a rebalance, from the moves that must be made to those that only improve balance.
import { NO_DEVICE } from '../ring-data.js';
import { moveAlongPaths } from './augmenting-paths.js';
import type { Movable, AssignmentTable } from './table.js';

interface Move {
  row: number;
  to: number;
}

/** Makes every move that is allowed now. Returns whether the table then needs no more. */
export function improve(table: AssignmentTable): boolean {
  const order = table.random.order(table.partitions);
  const fresh: Movable = (row, part) => table.isFresh(row, part);
  const allowed: Movable = (row, part) => !table.locked[part] || table.isFresh(row, part);

  const needingWork = table.random.shuffle(partitionsNeedingWork(table));
  const stillViolating = needingWork.filter((part) => !fillAndDisperse(table, part));
  // Correcting this rebalance's own choices moves no data, so it comes first.
  level(table, needingWork, fresh);
  if (needingWork.length > 0) moveAlongPaths(table, fresh);
  level(table, order, allowed);
  moveAlongPaths(table, fresh);
  // An augmenting path moves two or more archives to do the work of one, so it is not used while a later rebalance
  // could make a direct move.
  if (
    stillViolating.length === 0 &&
    !table.balanced &&
    !order.some((part) => levellingMove(table, part, () => true))
  ) {
    moveAlongPaths(table, allowed);
  }
  return stillViolating.length === 0 && table.balanced;
}

/**
 * The partitions with an empty slot or a violation. They are scanned in order, which is several times as fast as at
 * random.
 */
function partitionsNeedingWork(table: AssignmentTable): Int32Array {
  const found: number[] = [];
  for (let part = 0; part < table.partitions; part++) {
    table.enter(part);
    if (table.spread.violations > 0 || table.rows.some((row) => row[part] === NO_DEVICE)) found.push(part);
    table.leave(part);
  }
  return Int32Array.from(found);
}

/** Returns whether the partition now lies within every tier's bounds. */
function fillAndDisperse(table: AssignmentTable, part: number): boolean {
  table.enter(part);
  const empty: number[] = [];
  for (let row = 0; row < table.rows.length; row++) {
    if (table.at(row, part) === NO_DEVICE && part < table.rows[row]!.length) empty.push(row);
  }
  // Empty slots are filled in random order, so that no device gets more than its share of the data fragments, which are
  // read most.
  while (empty.length > 0) {
    const pick = table.random.below(empty.length);
    table.assign(empty[pick]!, part, table.anyHome());
    empty[pick] = empty.at(-1)!;
    empty.pop();
  }
  const move = table.spread.violations > 0 && !table.locked[part] && dispersingMove(table, part);
  if (move) table.assign(move.row, part, move.to);
  const sound = table.spread.violations === 0;
  table.leave(part);
  return sound;
}

/** Where a slot of the entered partition would go, and how many violations that would resolve. */
function trial(
  table: AssignmentTable,
  from: number,
  belowQuotaOnly: boolean,
): { to: number; resolved: number } {
  const { spread } = table;
  const before = spread.violations;
  spread.remove(from);
  const to = belowQuotaOnly ? table.homeBelowQuota() : table.anyHome();
  spread.add(to);
  const resolved = before - spread.violations;
  spread.remove(to);
  spread.add(from);
  return { to, resolved };
}

/**
 * Prefers a move off a device without weight, then the one that resolves most violations, then the best for balance.
 */
function dispersingMove(table: AssignmentTable, part: number): Move | undefined {
  let best: Move | undefined;
  let bestScore = -Infinity;
  for (let row = 0; row < table.rows.length; row++) {
    const from = table.at(row, part);
    if (from === NO_DEVICE) continue;
    const { to, resolved } = trial(table, from, false);
    const draining = table.ring.devices[from]!.weight === 0;
    if (resolved <= 0 && !draining) continue;
    const levels = Number(table.surplus[from]! > 0) + Number(table.surplus[to]! < 0);
    const score = (draining ? 1000 : 0) + 10 * resolved + 3 * levels + Math.tanh(table.pressure(from));
    if (score > bestScore) [best, bestScore] = [{ row, to }, score];
  }
  return best;
}

/** Moves slots straight from devices above their quota to devices below it. */
function level(table: AssignmentTable, order: Int32Array, movable: Movable): void {
  for (const part of order) {
    if (table.balanced) return;
    const move = levellingMove(table, part, movable);
    if (!move) continue;
    table.enter(part);
    table.assign(move.row, part, move.to);
    table.leave(part);
  }
}

function levellingMove(table: AssignmentTable, part: number, movable: Movable): Move | undefined {
  const givers: number[] = [];
  for (let row = 0; row < table.rows.length; row++) {
    const from = table.at(row, part);
    if (from !== NO_DEVICE && table.surplus[from]! > 0 && movable(row, part)) givers.push(row);
  }
  if (givers.length === 0) return undefined;
  givers.sort((a, b) => table.pressure(table.at(b, part)) - table.pressure(table.at(a, part)));
  let move: Move | undefined;
  table.enter(part);
  for (const row of givers) {
    const { to, resolved } = trial(table, table.at(row, part), true);
    if (to === NO_DEVICE || resolved < 0) continue;
    move = { row, to };
    break;
  }
  table.leave(part);
  return move;
}
