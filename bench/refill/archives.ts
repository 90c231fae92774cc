// Finds the committed archives on a disk from outside the store, be they files or packed.
import fs from 'node:fs';
import { objectFolder } from '#archive';
import { errorCode } from '#runtime';
import { entryOf } from '../../services/storage/backends/packed/entries.js';
import { decodeJournal } from '../../services/storage/backends/packed/frames.js';
import { objectOfId } from '../../services/storage/backends/packed/ids.js';
import { JOURNAL_FILE } from '../../services/storage/backends/packed/journal.js';
import { folderAmong } from '../../services/storage/backends/packed/pack-folder.js';
import { arrangePacks, indexName } from '../../services/storage/backends/packed/pack-names.js';
import { allEntries, applyRows, type Row, ROW_BYTES } from '../../services/storage/backends/packed/rows.js';

/** The paths from the disk's folder. */
export function archiveFiles(disk: string): string[] {
  if (!fs.existsSync(`${disk}/objects`)) return [];
  const names = fs.readdirSync(`${disk}/objects`, { recursive: true, encoding: 'utf8' });
  return names.filter((name) => name.endsWith('#d.data')).map((name) => `objects/${name}`);
}

function packedEntries(folder: string): Row[] {
  // The journal is read first, because a checkpoint moves its rows into the packs.
  const changes = decodeJournal(fs.readFileSync(`${folder}/${JOURNAL_FILE}`)).rows;
  const entries = new Map<string, readonly Row[]>();
  for (const pack of arrangePacks(fs.readdirSync(folder)).packs.filter(({ rows }) => rows > 0)) {
    const index = fs.readFileSync(`${folder}/${indexName(pack)}`).subarray(0, pack.rows * ROW_BYTES);
    for (const [id, rows] of allEntries(index)) entries.set(id, rows);
  }
  for (const row of changes) entries.set(row.id, applyRows(entries.get(row.id) ?? [], [row]));
  return [...entries.values()].flat();
}

/** The paths that their files would have. There are none while the store is just beginning or renaming its packs. */
export function packedArchives(disk: string): string[] {
  const folder = folderAmong(fs.readdirSync(disk));
  try {
    return (folder ? packedEntries(`${disk}/${folder}`) : [])
      .filter(({ kind, durable }) => kind === 'archive' && durable)
      .map((row) => `${objectFolder(objectOfId(row.id))}/${entryOf(row).name}`);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
    return [];
  }
}

/** What the disk's packs and journal take, which is cheap to find out. */
export function packedBytes(disk: string): number {
  const folder = folderAmong(fs.readdirSync(disk));
  const names = folder ? fs.readdirSync(`${disk}/${folder}`) : [];
  const journal = fs.statSync(`${disk}/${folder}/${JOURNAL_FILE}`, { throwIfNoEntry: false })?.size ?? 0;
  return arrangePacks(names).packs.reduce((sum, { liveBytes }) => sum + liveBytes, journal);
}
