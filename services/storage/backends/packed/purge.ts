// Rewrites the packs whose data files hold more than their live entries, however little more. A checkpoint waits until
// a quarter of a pack is garbage, which is too late for bytes that must not stay on the disk.
import type { ReplyOf } from '#protocol';
import type { Checkpoint } from './checkpoint.js';
import { garbageIn } from './limits.js';
import { bytesOnDisk, dataName, isGap, type Pack } from './pack-names.js';
import type { PackTable } from './pack-table.js';
import { firstWhere, PAST_IDS } from './rows.js';

/** No checkpoint runs during a step, so a step ends once it has reached one of these. */
const STEP = { packs: 256, rewrites: 16, bytes: 8 * 2 ** 20 };

/** An append that a crash cut off lies behind the pack's end, and is not counted as garbage. */
async function hasDeadBytes({ folder }: PackTable, pack: Pack): Promise<boolean> {
  if (isGap(pack)) return false;
  if (garbageIn(pack) > 0) return true;
  return ((await folder.disk.stat(folder.pathOf(dataName(pack))))?.size ?? 0) > pack.dataBytes;
}

/** One step, from the pack that has the id `after`. The table must be settled, and no other checkpoint under way. */
export async function purgePacks(
  table: PackTable,
  checkpoint: Checkpoint,
  after: string,
): Promise<ReplyOf<'pack.purge'>> {
  const positionOf = (id: string): number => firstWhere(table.packs, ({ end }) => end > id);
  const first = positionOf(after);
  let [reached, rewrites, bytesRewritten] = [PAST_IDS, 0, 0];
  for (const pack of table.packs.slice(first, first + STEP.packs)) {
    if (await hasDeadBytes(table, pack)) {
      await checkpoint.compact([pack]);
      if (checkpoint.failures.length > 0) throw checkpoint.failures[0];
      rewrites++;
      bytesRewritten += bytesOnDisk(pack);
    }
    reached = pack.end;
    if (rewrites === STEP.rewrites || bytesRewritten >= STEP.bytes) break;
  }
  // A power cut would otherwise bring the old files back.
  await table.folder.sync();
  const progress = positionOf(reached) / table.packs.length;
  return { next: reached === PAST_IDS ? null : reached, progress, bytesRewritten };
}
