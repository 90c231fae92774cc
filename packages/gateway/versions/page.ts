// Merges a page of a bucket's own listing with one of its hidden listing, into each key's versions in order. This file
// does no I/O.
import type { ListEntry, ObjectRow } from '#catalog';
import { keyOfHidden, NULL_VERSION } from './names.js';
import { areRowsAlike, fieldsOfRow, hasVersionFields } from './record.js';

export interface RowPage {
  entries: ListEntry<ObjectRow>[];
  /** Whether the listing may go on after the last entry. */
  hasMore: boolean;
}

export interface KeyRows {
  key: string;
  /** The row of the key's own name: a pointer or a plain object. */
  atName: ObjectRow | undefined;
  /** Its versions, newest first. Where the hidden page ends within the key, only those whose place is certain. */
  versions: ObjectRow[];
  isCut: boolean;
}

export const labelOf = (entry: ListEntry<KeyRows>): string => ('subdir' in entry ? entry.subdir : entry.key);

const inByteOrder = (a: string, b: string): number => Buffer.compare(Buffer.from(a), Buffer.from(b));

/** The folder that a key lies in, if the query has a delimiter and the key has one after the prefix. */
export function folderOf(key: string, prefix: string, delimiter: string | undefined): string | undefined {
  const at = delimiter && key.startsWith(prefix) ? key.indexOf(delimiter, prefix.length) : -1;
  return delimiter && at >= 0 ? key.slice(0, at + delimiter.length) : undefined;
}

/** Moves the null version from the front to its place. A plain object is that version, unless it has been replaced. */
function inOrder({ atName, versions, isCut }: KeyRows): ObjectRow[] {
  const [first] = versions;
  const hidden = first && fieldsOfRow(first).id === NULL_VERSION ? first : undefined;
  const others = versions.slice(hidden ? 1 : 0);
  const plain = atName && !hasVersionFields(atName) ? atName : undefined;
  const nullRow = plain && (!hidden || fieldsOfRow(plain).stamp > fieldsOfRow(hidden).stamp) ? plain : hidden;
  if (!nullRow) return others;
  const { stamp } = fieldsOfRow(nullRow);
  const at = others.findIndex((row) => fieldsOfRow(row).stamp < stamp);
  if (at >= 0) return others.toSpliced(at, 0, nullRow);
  return isCut ? others : [...others, nullRow];
}

/** The keys and folders that both pages reach, in order. */
export function mergePages(names: RowPage, hidden: RowPage): ListEntry<KeyRows>[] {
  const merged = new Map<string, ListEntry<KeyRows>>();
  const add = (entry: ListEntry<ObjectRow>, isHidden: boolean): string => {
    if ('subdir' in entry) {
      merged.set(entry.subdir, entry);
      return entry.subdir;
    }
    const key = isHidden ? keyOfHidden(entry.name) : entry.name;
    const known = merged.get(key);
    const rows = known && 'key' in known ? known : { key, atName: undefined, versions: [], isCut: false };
    merged.set(key, rows);
    if (isHidden) rows.versions.push(entry);
    else rows.atName = entry;
    return key;
  };
  const lastName = names.entries.map((entry) => add(entry, false)).at(-1);
  const lastHidden = hidden.entries.map((entry) => add(entry, true)).at(-1);
  const ends = [names.hasMore && lastName, hidden.hasMore && lastHidden].filter(
    (end) => typeof end === 'string',
  );
  return [...merged.values()]
    .filter((entry) => ends.every((end) => inByteOrder(labelOf(entry), end) <= 0))
    .sort((a, b) => inByteOrder(labelOf(a), labelOf(b)))
    .map((entry) => {
      if ('subdir' in entry) return entry;
      const rows = { ...entry, isCut: hidden.hasMore && entry.key === lastHidden };
      return { ...rows, versions: inOrder(rows) };
    });
}

/**
 * Whether the name's row stands for the first of the versions, so that a GET would give that one. A plain object does
 * not stand for its own copy, since the two would count twice, and a pointer must show its version's latest POST.
 */
export function agreesWithName({ atName, versions: [newest], isCut }: KeyRows): boolean {
  if (!newest) return isCut || !atName;
  if (!atName) return fieldsOfRow(newest).isMarker;
  return hasVersionFields(atName) === hasVersionFields(newest) && areRowsAlike(atName, newest);
}
