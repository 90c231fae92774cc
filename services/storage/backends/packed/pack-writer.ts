// Changes packs on the disk: it appends to one, or writes new ones in the place of old ones. Either shows in one step,
// a rename or a removal, which comes after the bytes have been synced. The caller syncs the folder afterwards.
import { crc32 } from '#codec';
import { fillFile, writeFile } from '#runtime';
import { isMediaError, MIN_FAILING_MS } from '../../media-errors.js';
import { ignoreFault } from './pack-folder.js';
import { dataName, gapFor, type IdRange, indexName, isGap, type Pack } from './pack-names.js';
import type { PackTable } from './pack-table.js';
import { allEntries, applyRows, NO_BYTES, type Row, ROW_BYTES, sizeOf, writeRow } from './rows.js';

/** The journal's changes, by id. */
export type Changes = ReadonlyMap<string, readonly Row[]>;

/** Rows to add to a pack, and what the pack is with them. */
export interface Extension {
  pack: Pack;
  index: Buffer;
  data: Buffer;
}

/** A row with `bytes` gets a place at the end of the data, and one without keeps the place that it has. */
function extend(pack: Pack, rows: readonly Row[], liveBytes: number): Extension {
  const index = Buffer.alloc(rows.length * ROW_BYTES);
  let { dataBytes } = pack;
  rows.forEach((row, at) => {
    writeRow(index, at * ROW_BYTES, row, row.bytes ? dataBytes : row.offset);
    dataBytes += row.bytes?.length ?? 0;
  });
  const checksum = crc32(index, pack.checksum);
  return {
    pack: { ...pack, rows: pack.rows + rows.length, dataBytes, liveBytes, checksum },
    index,
    data: Buffer.concat(rows.map(({ bytes }) => bytes ?? NO_BYTES)),
  };
}

/** Divides the entries into packs of about equal size, none much above `bytes`. An id's entries stay together. */
function divide(range: IdRange, entries: Changes, bytes: number): (IdRange & { rows: Row[] })[] {
  const total = sizeOf([...entries.values()].flat());
  const share = total / Math.ceil(total / bytes);
  const pieces = [{ start: range.start, end: range.end, rows: [] as Row[] }];
  let [taken, previous] = [0, ''];
  for (const id of [...entries.keys()].sort()) {
    const rows = entries.get(id)!;
    if (rows.length === 0) continue;
    if (taken >= share * pieces.length) {
      let digits = 1;
      while (id.slice(0, digits) <= previous) digits++;
      pieces.at(-1)!.end = id.slice(0, digits);
      pieces.push({ start: id.slice(0, digits), end: range.end, rows: [] });
    }
    pieces.at(-1)!.rows.push(...rows);
    taken += sizeOf(rows);
    previous = id;
  }
  return pieces;
}

/** Like `Promise.all`, but nothing is still under way when it fails. */
async function allEnded(work: readonly Promise<void>[]): Promise<void> {
  await Promise.allSettled(work);
  await Promise.all(work);
}

export class PackWriter {
  constructor(private readonly table: PackTable) {}

  /** What an append of the changes would add. An entry that came and went within the journal adds nothing. */
  async planAppend(pack: Pack, changes: Changes): Promise<Extension> {
    const rows: Row[] = [];
    let { liveBytes } = pack;
    for (const [id, own] of changes) {
      const before = await this.table.entriesOf(pack, id);
      const after = applyRows(before, own);
      for (const row of before) if (!after.includes(row)) rows.push({ ...row, action: 'remove' });
      rows.push(...after.filter((row) => !before.includes(row)));
      liveBytes += sizeOf(after) - sizeOf(before);
    }
    return extend(pack, rows, liveBytes);
  }

  async append(old: Pack, { pack, index, data }: Extension): Promise<void> {
    if (index.length === 0) return;
    const { folder } = this.table;
    const oldIndex = await this.table.index(old);
    const add = async (name: string, position: number, bytes: Buffer): Promise<void> => {
      if (bytes.length > 0) await fillFile(await folder.disk.reopen(folder.pathOf(name)), [bytes], position);
    };
    await allEnded([add(dataName(old), old.dataBytes, data), add(indexName(old), oldIndex.length, index)]);
    await folder.disk.rename(folder.pathOf(indexName(old)), folder.pathOf(indexName(pack)));
    this.table.replace([old], [{ pack, index: Buffer.concat([oldIndex, index]) }]);
  }

  /** Durably writes packs of about `bytes` with what the neighbours `old` hold after the changes. They do not count yet. */
  async draft(old: readonly Pack[], changes: Changes, bytes: number): Promise<Extension[]> {
    const { folder } = this.table;
    const entries = new Map<string, readonly Row[]>();
    for (const pack of old) {
      await this.#readEntries(pack, changes, entries).catch((error: unknown) => {
        if (isMediaError(error)) this.table.resting.set(pack.number, true, MIN_FAILING_MS);
        throw error;
      });
    }
    for (const [id, own] of changes) if (!entries.has(id)) entries.set(id, applyRows([], own));
    const drafts = divide({ start: old[0]!.start, end: old.at(-1)!.end }, entries, bytes).map((piece) =>
      extend({ ...gapFor(piece), number: this.table.newNumber() }, piece.rows, sizeOf(piece.rows)),
    );
    const files = drafts.flatMap(({ pack, index, data }) => [
      { path: folder.pathOf(dataName(pack)), content: data },
      { path: folder.pathOf(indexName(pack)), content: index },
    ]);
    try {
      await allEnded(files.map(({ path, content }) => writeFile(folder.disk, path, [content])));
      await folder.sync();
    } catch (error) {
      this.table.isSettled = false;
      // A full disk needs the room back at once.
      for (const { path } of files) await folder.disk.remove(path).catch(ignoreFault);
      throw error;
    }
    return drafts;
  }

  /** Removes the old packs, which makes their drafts count. */
  async replace(old: readonly Pack[], drafts: readonly Extension[]): Promise<void> {
    const { folder, data } = this.table;
    const stored = old.filter((pack) => !isGap(pack));
    for (const pack of stored) await folder.disk.remove(folder.pathOf(indexName(pack)));
    this.table.replace(old, drafts);
    for (const pack of stored) {
      await data.close(pack.number);
      await folder.disk.remove(folder.pathOf(dataName(pack)));
    }
  }

  /** Bytes are copied as they are. An entry that is damaged stays so, and its own checksums go on telling that. */
  async #readEntries(pack: Pack, changes: Changes, entries: Map<string, readonly Row[]>): Promise<void> {
    const { data } = this.table;
    const stored = allEntries(await this.table.index(pack));
    if (stored.size === 0) return;
    // A bad sector may lie in an entry that has been removed, so the others are then read one by one.
    const whole = await data.read(pack, 0, pack.dataBytes).catch((error: unknown) => {
      if (!isMediaError(error)) throw error;
    });
    for (const [id, before] of stored) {
      const rows: Row[] = [];
      for (const row of applyRows(before, changes.get(id) ?? [])) {
        const { offset, length } = row;
        const bytes =
          row.bytes ?? whole?.subarray(offset, offset + length) ?? (await data.read(pack, offset, length));
        rows.push({ ...row, bytes: bytes.length === length ? bytes : Buffer.concat([bytes], length) });
      }
      entries.set(id, rows);
    }
  }
}
