// The passes of a rebalance, from the moves that must be made to those that only improve balance.
import { NO_DEVICE } from '../ring-data.js';
import { relay } from './relay.js';
import type { Movable, Table } from './table.js';

interface Move {
  row: number;
  to: number;
}

/** Makes every move that is allowed now. Returns whether the table then needs no more. */
export function improve(table: Table): boolean {
  const order = table.dice.order(table.partitions);
  const fresh: Movable = (row, part) => table.isFresh(row, part);
  const allowed: Movable = (row, part) => !table.locked[part] || table.isFresh(row, part);

  const unsound = table.dice.shuffle(unsoundPartitions(table));
  const breached = unsound.filter((part) => !fillAndMend(table, part));
  // Correcting this rebalance's own choices moves no data, so it comes first.
  level(table, unsound, fresh);
  if (unsound.length > 0) relay(table, fresh);
  level(table, order, allowed);
  relay(table, fresh);
  // A relay moves two archives or more to do the work of one. Rather wait, if the next rebalance can do better.
  if (
    breached.length === 0 &&
    !table.balanced &&
    !order.some((part) => levellingMove(table, part, () => true))
  ) {
    relay(table, allowed);
  }
  return breached.length === 0 && table.balanced;
}

/** Those with an empty slot or a breach. Found in order, which is several times as fast as at random. */
function unsoundPartitions(table: Table): Int32Array {
  const found: number[] = [];
  for (let part = 0; part < table.partitions; part++) {
    table.enter(part);
    if (table.spread.breaches > 0 || table.rows.some((row) => row[part] === NO_DEVICE)) found.push(part);
    table.leave(part);
  }
  return Int32Array.from(found);
}

/** Returns whether the partition now lies within every tier's bounds. */
function fillAndMend(table: Table, part: number): boolean {
  table.enter(part);
  const empty: number[] = [];
  for (let row = 0; row < table.rows.length; row++) {
    if (table.at(row, part) === NO_DEVICE && part < table.rows[row]!.length) empty.push(row);
  }
  // In random order, so that no device gets more than its part of the data fragments, which are read most.
  while (empty.length > 0) {
    const pick = table.dice.below(empty.length);
    table.assign(empty[pick]!, part, table.anyHome());
    empty[pick] = empty.at(-1)!;
    empty.pop();
  }
  const move = table.spread.breaches > 0 && !table.locked[part] && mendingMove(table, part);
  if (move) table.assign(move.row, part, move.to);
  const sound = table.spread.breaches === 0;
  table.leave(part);
  return sound;
}

/** Where a slot of the entered partition would go, and how many breaches that would end. */
function trial(table: Table, from: number, needyOnly: boolean): { to: number; mended: number } {
  const { spread } = table;
  const before = spread.breaches;
  spread.remove(from);
  const to = needyOnly ? table.needyHome() : table.anyHome();
  spread.add(to);
  const mended = before - spread.breaches;
  spread.remove(to);
  spread.add(from);
  return { to, mended };
}

/** Empties a device without weight first; else mends most, and of such moves takes the best for balance. */
function mendingMove(table: Table, part: number): Move | undefined {
  let best: Move | undefined;
  let bestScore = -Infinity;
  for (let row = 0; row < table.rows.length; row++) {
    const from = table.at(row, part);
    if (from === NO_DEVICE) continue;
    const { to, mended } = trial(table, from, false);
    const draining = table.ring.devices[from]!.weight === 0;
    if (mended <= 0 && !draining) continue;
    const levels = Number(table.surplus[from]! > 0) + Number(table.surplus[to]! < 0);
    const score = (draining ? 1000 : 0) + 10 * mended + 3 * levels + Math.tanh(table.pressure(from));
    if (score > bestScore) [best, bestScore] = [{ row, to }, score];
  }
  return best;
}

/** Moves slots straight from devices above their quota to devices below it. */
function level(table: Table, order: Int32Array, movable: Movable): void {
  for (const part of order) {
    if (table.balanced) return;
    const move = levellingMove(table, part, movable);
    if (!move) continue;
    table.enter(part);
    table.assign(move.row, part, move.to);
    table.leave(part);
  }
}

function levellingMove(table: Table, part: number, movable: Movable): Move | undefined {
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
    const { to, mended } = trial(table, table.at(row, part), true);
    if (to === NO_DEVICE || mended < 0) continue;
    move = { row, to };
    break;
  }
  table.leave(part);
  return move;
}
