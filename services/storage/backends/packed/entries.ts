// Turns rows into the entries of the backend's interface, and back.
import assert from 'node:assert';
import { archiveName, type ObjectEntry } from '#archive';
import type { ObjectKey } from '#protocol';
import { idOfObject, idOfReminder } from './ids.js';
import { type Identity, type Row, ROW_BYTES, rowFor } from './rows.js';

/** `name` is what the entry's file would be called in Swift's layout, and `packedBytes` the room that it takes here. */
export type PackedEntry = ObjectEntry & { name: string; isPacked: true; packedBytes: number };

export const isPacked = (entry: ObjectEntry): entry is PackedEntry => 'isPacked' in entry;

export function entryOf({ kind, version, index, durable, length }: Row): PackedEntry {
  assert(kind !== 'reminder', "No reminder has an object's id.");
  const packedBytes = ROW_BYTES + length;
  return kind === 'archive'
    ? {
        kind,
        version,
        index,
        durable,
        name: archiveName(version, index, durable),
        isPacked: true,
        packedBytes,
      }
    : { kind, version, name: `${version}.${kind}`, isPacked: true, packedBytes };
}

export function identityOf(entry: ObjectEntry): Identity {
  assert(entry.kind !== 'debris', 'Packs leave no debris.');
  return { kind: entry.kind, version: entry.version, index: entry.kind === 'archive' ? entry.index : null };
}

export const removalsOf = (key: ObjectKey, entries: readonly PackedEntry[]): Row[] =>
  entries.map((entry) => rowFor('remove', idOfObject(key), identityOf(entry)));

/** A reminder's id has the time and the hash. The rest of the object's key takes the place of a version. */
export const reminderRow = (action: Row['action'], at: number, { policy, partition, hash }: ObjectKey): Row =>
  rowFor(action, idOfReminder(at, hash), {
    kind: 'reminder',
    version: `${policy}-${partition}`,
    index: null,
  });

export const isRowOf = (entry: PackedEntry, row: Row): boolean => entryOf(row).name === entry.name;
