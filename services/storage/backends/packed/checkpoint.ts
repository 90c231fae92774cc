// One checkpoint: it moves the journal's changes into the packs, and on the way splits the packs that have grown,
// compacts those with much garbage, merges small ones and replaces lost ones. Changes leave the journal only once they
// are durable in a pack, so a checkpoint may fail or be cut off anywhere. One pack that fails holds up no other.
import { faultOf } from '#archive';
import { forEachLimited, KeyedLock } from '#runtime';
import type { PackJournal } from './journal.js';
import { garbageIn, isWorthCompacting, runsToMerge } from './limits.js';
import { ignoreFault } from './pack-folder.js';
import { ALL_IDS, bytesOnDisk, isGap, type Pack } from './pack-names.js';
import type { PackTable } from './pack-table.js';
import { type Changes, PackWriter } from './pack-writer.js';
import type { Row } from './rows.js';

const PARALLEL_PACKS = 32;
/** A rewrite has its whole pack in memory, so only this much is rewritten at once, or else one pack. */
const REWRITE_BYTES = 8 * 2 ** 20;
/** New packs are at most this full, so that they take appends for a while. */
const FILL = 2 / 3;
/** Packs without changes that one checkpoint compacts or merges. The next checkpoint goes on with the others. */
const MAX_EXTRA_REWRITES = 16;
/** Data offsets have 32 bits. Only a pack whose rewrites keep failing could come near that. */
const MAX_DATA_BYTES = 2 ** 30;

export class Checkpoint {
  /** The faults that kept some packs from being changed. */
  readonly failures: unknown[] = [];
  /** Whether another checkpoint would find work even without new changes. */
  hasLeftWork = false;
  readonly #writer: PackWriter;
  readonly #rewrites = new KeyedLock();
  #rewritten = 0;

  constructor(
    private readonly table: PackTable,
    private readonly journal: PackJournal,
    private readonly packLimit: number,
    private readonly isShortOfRoom: boolean,
  ) {
    this.#writer = new PackWriter(table);
  }

  async run(): Promise<void> {
    const { table, journal } = this;
    if (!table.isSettled) await table.settle();
    const moved: Changes[] = [];
    // On a full disk, each pack needs the room that the one before it has freed.
    await forEachLimited(this.#dueChanges(), this.isShortOfRoom ? 1 : PARALLEL_PACKS, ([pack, changes]) =>
      this.#attempt(async () => {
        await this.#update(pack, changes);
        moved.push(changes);
      }),
    );
    await table.folder.sync();
    for (const changes of moved) for (const [id, rows] of changes) journal.forget(id, rows.length);

    const runs = (table.isSettled ? runsToMerge(table.packs, this.packLimit) : []).filter(
      (run) => !run.some(({ number }) => table.resting.has(number)),
    );
    this.hasLeftWork ||= runs.length > MAX_EXTRA_REWRITES;
    for (const run of runs.slice(0, MAX_EXTRA_REWRITES)) await this.compact(run);
    if (runs.length > 0) await table.folder.sync();
  }

  /** Rewrites neighbours with only their live entries. A fault goes to `failures`, and the caller syncs the folder. */
  compact(run: readonly Pack[]): Promise<void> {
    return this.#attempt(async () => this.#writer.replace(run, await this.#draft(run, new Map())));
  }

  /** The packs to change, each with its changes. Those that are likely to free room come first. */
  #dueChanges(): [Pack, Changes][] {
    const { table, journal } = this;
    const due = new Map<Pack, Map<string, readonly Row[]>>();
    const removals = new Map<Pack, number>();
    for (const id of journal.idsIn(ALL_IDS)) {
      const [pack, rows] = [table.packOf(id), journal.changesOf(id)];
      due.set(pack, (due.get(pack) ?? new Map<string, readonly Row[]>()).set(id, rows));
      removals.set(pack, (removals.get(pack) ?? 0) + rows.filter(({ action }) => action === 'remove').length);
    }
    const extra = table.packs
      .filter((pack) => !due.has(pack) && (isGap(pack) || isWorthCompacting(pack, this.isShortOfRoom)))
      .filter(({ number }) => !table.resting.has(number))
      .sort((a, b) => garbageIn(b) - garbageIn(a));
    this.hasLeftWork = extra.length > MAX_EXTRA_REWRITES;
    return [
      ...extra.slice(0, MAX_EXTRA_REWRITES).map((pack): [Pack, Changes] => [pack, new Map()]),
      ...[...due].sort(([a], [b]) => removals.get(b)! - removals.get(a)!),
    ];
  }

  async #update(pack: Pack, changes: Changes): Promise<void> {
    const extension = await this.#writer.planAppend(pack, changes);
    const after = extension.pack;
    const mayAppend = !isGap(pack) && after.dataBytes < MAX_DATA_BYTES;
    const isDue = bytesOnDisk(after) > this.packLimit || isWorthCompacting(after, this.isShortOfRoom);
    if (mayAppend && (!isDue || this.table.resting.has(pack.number)))
      return this.#writer.append(pack, extension);

    const lanes = Math.max(1, Math.floor(REWRITE_BYTES / this.packLimit));
    await this.#rewrites.run(String(this.#rewritten++ % lanes), async () => {
      const drafts = await this.#draft([pack], changes).catch((error: unknown) => {
        if (!mayAppend) throw error;
        this.failures.push(error);
        return ignoreFault(error);
      });
      await (drafts ? this.#writer.replace([pack], drafts) : this.#writer.append(pack, extension));
    });
  }

  #draft(old: readonly Pack[], changes: Changes): ReturnType<PackWriter['draft']> {
    const draft = (): ReturnType<PackWriter['draft']> =>
      this.#writer.draft(old, changes, FILL * this.packLimit);
    return draft().catch(async (error: unknown) => {
      if (faultOf(error) !== 'full') throw error;
      await this.table.folder.releaseSpare();
      return draft();
    });
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      // It is not known how far the work got.
      this.table.isSettled = false;
      this.failures.push(error);
      ignoreFault(error);
    }
  }
}
