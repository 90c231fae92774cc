// A device's journal. Every change to what is packed is appended here first, and all that wait share one write and one
// sync. The changes are also kept in memory, where readers find them until a checkpoint has moved them into the packs.
import { errorCode, grouped, KeyedLock, type WritableFile, writeFile } from '#runtime';
import { EMPTY_FRAME_BYTES, encodeFrame, type JournalContents } from './frames.js';
import type { PackFolder } from './pack-folder.js';
import type { IdRange } from './pack-names.js';
import { PendingChanges } from './pending-changes.js';
import { GROUP_DIGITS, type Row, sizeOf } from './rows.js';

export const JOURNAL_FILE = 'journal';
export const NEXT_JOURNAL_FILE = 'journal.next';

const groupOf = (id: string): string => id.slice(0, GROUP_DIGITS);

export class PackJournal {
  /** Of the file. The next frame goes here. */
  length: number;
  /** What the changes in memory take. */
  pendingBytes = 0;
  readonly #groups = new Map<string, Map<string, PendingChanges>>();
  readonly #lock = new KeyedLock();
  #waiting: Row[] = [];
  #file: WritableFile | undefined;
  /** A process that crashed may have left the file or its name unsynced. A file that is `unsound` is written anew. */
  #state: 'synced' | 'unsynced' | 'unsound';
  /** A write that failed or was torn may lie behind `length`, and must not take effect at some much later restart. */
  #hasRemains: boolean;

  readonly #flush = grouped(() => {
    const rows = this.#waiting;
    this.#waiting = [];
    return this.#lock.run('', () => this.#write(rows));
  });

  constructor(
    private readonly folder: PackFolder,
    { rows, length, hasRemains, isDamaged }: JournalContents,
  ) {
    this.length = length;
    this.#hasRemains = hasRemains;
    this.#state = isDamaged ? 'unsound' : 'unsynced';
    for (const row of rows) this.#remember(row);
  }

  get isUnsound(): boolean {
    return this.#state === 'unsound';
  }

  /** Whether `shorten` would change anything. */
  get hasSurplus(): boolean {
    return this.isUnsound || this.#hasRemains || this.length > EMPTY_FRAME_BYTES + this.pendingBytes;
  }

  /** The id's changes so far, oldest first. */
  changesOf(id: string): readonly Row[] {
    return this.#pendingOf(id)?.rows() ?? [];
  }

  /** The id's entries, given those that its pack has. */
  applyTo(id: string, stored: readonly Row[]): readonly Row[] {
    return this.#pendingOf(id)?.applyTo(stored) ?? stored;
  }

  /** The ids in the range that have changes, in no order. */
  idsIn({ start, end }: IdRange): string[] {
    const groups =
      groupOf(start) === groupOf(end) ? [this.#groups.get(groupOf(start))] : [...this.#groups.values()];
    return groups.flatMap((group) => [...(group?.keys() ?? [])].filter((id) => id >= start && id < end));
  }

  /** The changes are durable before anyone can read them. */
  append(rows: readonly Row[]): Promise<void> {
    this.#waiting.push(...rows);
    return this.#flush();
  }

  /** Makes durable what an earlier process wrote. */
  async sync(): Promise<void> {
    if (this.#state !== 'synced' && this.pendingBytes > 0) await this.#flush();
  }

  /** Drops an id's first `count` changes from memory, once they are durable in a pack. */
  forget(id: string, count: number): void {
    const group = this.#groups.get(groupOf(id))!;
    const changes = group.get(id)!.rows();
    this.pendingBytes -= sizeOf(changes.slice(0, count));
    if (changes.length > count) group.set(id, new PendingChanges(changes.slice(count)));
    else group.delete(id);
    if (group.size === 0) this.#groups.delete(groupOf(id));
  }

  /** Replaces the file with one that has only the changes that are still in memory. */
  shorten(): Promise<void> {
    return this.#lock.run('', () => this.#rewrite());
  }

  /** Waits for the writes under way. The next write opens the file again, and so notices if it has been removed. */
  close(): Promise<void> {
    return this.#lock.run('', () => this.#close());
  }

  #pendingOf(id: string): PendingChanges | undefined {
    return this.#groups.get(groupOf(id))?.get(id);
  }

  #remember(row: Row): void {
    const group = this.#groups.get(groupOf(row.id)) ?? new Map<string, PendingChanges>();
    const pending = group.get(row.id) ?? new PendingChanges();
    pending.add(row);
    this.#groups.set(groupOf(row.id), group.set(row.id, pending));
    this.pendingBytes += sizeOf([row]);
  }

  async #write(rows: readonly Row[]): Promise<void> {
    try {
      const file = this.#file ?? (await this.#open());
      if (rows.length === 0) return;
      if (this.#hasRemains) await this.#wipeRemains(file);
      const frame = encodeFrame(rows, this.length);
      this.#hasRemains = true;
      await file.write(this.length, [frame]);
      await file.sync();
      this.#hasRemains = false;
      this.length += frame.length;
    } catch (error) {
      await this.#close();
      throw error;
    }
    for (const row of rows) this.#remember(row);
  }

  /** Behind a shorter frame they would look like rot. Zeros take their place, because a full disk has room for those. */
  async #wipeRemains(file: WritableFile): Promise<void> {
    const size = (await this.folder.disk.stat(this.folder.pathOf(JOURNAL_FILE)))?.size ?? 0;
    if (size <= this.length) return;
    await file.write(this.length, [Buffer.alloc(size - this.length)]);
    await file.sync();
  }

  async #open(): Promise<WritableFile> {
    const { disk } = this.folder;
    const path = this.folder.pathOf(JOURNAL_FILE);
    if (this.isUnsound) await this.#rewrite();
    this.#file = await disk.reopen(path).catch(async (error: unknown) => {
      if (errorCode(error) !== 'ENOENT') throw error;
      // Memory has all that the file had, so nothing is lost yet.
      this.#state = 'unsound';
      await this.#rewrite();
      return disk.reopen(path);
    });
    if (this.#state === 'unsynced') {
      await this.#file.sync();
      await this.folder.sync();
      await this.folder.mark();
      this.#state = 'synced';
    }
    return this.#file;
  }

  async #rewrite(): Promise<void> {
    const { folder } = this;
    const [next, path] = [folder.pathOf(NEXT_JOURNAL_FILE), folder.pathOf(JOURNAL_FILE)];
    const frame = encodeFrame(
      [...this.#groups.values()].flatMap((group) => [...group.values()].flatMap((pending) => pending.rows())),
      0,
    );
    await this.#close();
    if (this.isUnsound) await folder.prepareToMend();
    await folder.disk.remove(next);
    await writeFile(folder.disk, next, [frame]).catch(async (error: unknown) => {
      await folder.disk.remove(next);
      throw error;
    });
    // After a failure from here on, it is not known which of the two files has the name.
    const before = this.#state;
    this.#state = 'unsound';
    await folder.disk.rename(next, path);
    await folder.sync();
    this.#state = before === 'synced' ? 'synced' : 'unsynced';
    this.#hasRemains = false;
    this.length = frame.length;
  }

  async #close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    // All that counts has been synced, so a failure to close loses nothing.
    await file?.close().catch(() => undefined);
  }
}
