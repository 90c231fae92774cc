// What the packs on a simulated disk hold, read from their files as a process that started now would read them. The
// checker treats each entry as the file that it would be in Swift's layout.
import { objectFolder } from '#archive';
import { crc32 } from '#codec';
import type { ObjectKey } from '#protocol';
import { BoundedCache } from '#runtime';
import { entryOf } from '../../services/storage/backends/packed/entries.js';
import { decodeJournal, rowsInFrame } from '../../services/storage/backends/packed/frames.js';
import { idOfObject, objectOfId } from '../../services/storage/backends/packed/ids.js';
import { JOURNAL_FILE } from '../../services/storage/backends/packed/journal.js';
import { folderAmong } from '../../services/storage/backends/packed/pack-folder.js';
import {
  arrangePacks,
  dataName,
  indexName,
  type Pack,
} from '../../services/storage/backends/packed/pack-names.js';
import {
  applyRows,
  findRows,
  isSameEntry,
  NO_BYTES,
  type Row,
  ROW_BYTES,
} from '../../services/storage/backends/packed/rows.js';
import { FileNode, FolderNode, type Medium } from './medium.js';

export interface PackedFile {
  path: string;
  /** Stands for the entry. It is the same wherever the entry is moved, until its bytes change. */
  node: FileNode;
  /** Where its bytes lie, unless they are still in the journal. */
  place?: { path: string; offset: number };
  row: Row;
}

/** The checker looks at the same folders again and again. */
const arrangements = new BoundedCache<string, Pack[]>(256);
const journals = new WeakMap<Buffer, Row[]>();
const nodes = new WeakMap<Medium, Map<string, FileNode>>();

function nodeFor(medium: Medium, { id, kind, version, index, arrivedAt }: Row, bytes: Buffer): FileNode {
  const known = nodes.get(medium) ?? new Map<string, FileNode>();
  const identity = [id, kind, version, index, arrivedAt, crc32(bytes)].join(' ');
  const node =
    known.get(identity) ?? Object.assign(new FileNode(identity, arrivedAt), { bytes, synced: bytes });
  nodes.set(medium, known.set(identity, node));
  return node;
}

/** An object's entries in a folder of packs, each with its name and its data file. `read` gives a file's bytes. */
export function packedEntriesIn(
  journal: Buffer,
  names: readonly string[],
  read: (name: string) => Buffer,
  key: ObjectKey,
): { row: Row; name: string; dataFile: string }[] {
  const id = idOfObject(key);
  const pack = arrangements
    .getOrCompute(names.join(), () => arrangePacks(names).packs)
    .find(({ end }) => end > id)!;
  const index = pack.rows > 0 ? read(indexName(pack)).subarray(0, pack.rows * ROW_BYTES) : NO_BYTES;
  if (!journals.has(journal)) journals.set(journal, decodeJournal(journal).rows);
  const changes = journals.get(journal)!.filter((row) => row.id === id);
  const rows = applyRows([], [...(crc32(index) === pack.checksum ? findRows(index, id) : []), ...changes]);
  return rows.map((row) => ({ row, name: entryOf(row).name, dataFile: dataName(pack) }));
}

/** With `synced`, the entries that would outlast a power cut. */
export function packedFilesOf(
  medium: Medium,
  key: ObjectKey,
  view: 'entries' | 'synced' = 'entries',
): PackedFile[] {
  const folderName = folderAmong([...medium.root[view].keys()]);
  const folder = medium.root[view].get(folderName ?? '');
  if (!(folder instanceof FolderNode)) return [];
  const read = (name: string): Buffer => {
    const file = folder[view].get(name);
    return file instanceof FileNode ? file[view === 'entries' ? 'bytes' : 'synced'] : NO_BYTES;
  };
  return packedEntriesIn(read(JOURNAL_FILE), [...folder[view].keys()], read, key).map(
    ({ row, name, dataFile }) => ({
      path: `${objectFolder(key)}/${name}`,
      node: nodeFor(medium, row, row.bytes ?? read(dataFile).subarray(row.offset, row.offset + row.length)),
      place: row.bytes ? undefined : { path: `${folderName}/${dataFile}`, offset: row.offset },
      row,
    }),
  );
}

/** A frame reaches the disk whole or not at all, so it may remove an archive along with making something newer durable. */
function isReplacedInFrame(medium: Medium, removal: Row, frame: readonly Row[]): boolean {
  const synced = packedFilesOf(medium, objectOfId(removal.id), 'synced');
  return frame
    .filter(({ id, version }) => id === removal.id && version > removal.version)
    .some((newer) =>
      newer.action === 'commit'
        ? synced.some(({ row }) => isSameEntry(row, newer))
        : newer.action === 'put' && newer.kind === 'ts',
    );
}

export interface ArchiveRemoval {
  path: string;
  /** The same atomic write makes something newer durable in its place. */
  isReplaced: boolean;
}

/** The packed archives that a write is about to remove. One that goes to quarantine is not among them. */
export function packedRemovals(
  medium: Medium,
  path: string,
  [frame]: readonly Uint8Array[],
): ArchiveRemoval[] {
  // Zeros are no frame: they wipe what a failed write has left.
  if (!path.endsWith(`/${JOURNAL_FILE}`) || !frame?.[0]) return [];
  const rows = rowsInFrame(Buffer.from(frame));
  return rows
    .filter(({ action, kind }) => action === 'remove' && kind === 'archive')
    .flatMap((removal) => {
      const key = objectOfId(removal.id);
      const quarantined = [...medium.files('quarantined').keys()].filter((each) => each.includes(key.hash));
      return packedFilesOf(medium, key)
        .filter(
          ({ row }) =>
            isSameEntry(row, removal) && !quarantined.some((each) => each.endsWith(entryOf(row).name)),
        )
        .map((file) => ({ path: file.path, isReplaced: isReplacedInFrame(medium, removal, rows) }));
    });
}
