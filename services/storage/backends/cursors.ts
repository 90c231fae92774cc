// The order in which a device is scanned, and the cursors into it. Both follow the paths of Swift's layout, whichever
// backend holds an object. A cursor is an object's folder, or within an archive `FOLDER FILE SEGMENT`. Devices keep
// cursors in their audit bookmarks, so this form must not change.
import { objectFolder, partitionFolder } from '#archive';
import type { ObjectKey, PartitionKey } from '#protocol';
import type { ScanCursor } from '../backend.js';

/** `~` sorts after every name, so a folder that contains the cursor counts as ahead of it. */
export const isAhead = (folder: string, from: ScanCursor): boolean => `${folder}/~` >= from;

export const cursorWithin = (key: ObjectKey, file: string, segment: number): ScanCursor =>
  `${objectFolder(key)} ${file} ${segment}`;

/** Where among the object's entries the scan that gave this cursor has stopped, if it has. */
export function resumePoint<E extends { name: string }>(
  key: ObjectKey,
  entries: readonly E[],
  from: ScanCursor,
): { entry: E; segment: number } | undefined {
  const [, file, segment] = from.startsWith(`${objectFolder(key)} `) ? from.split(' ') : [];
  const entry = entries.find(({ name }) => name === file);
  return entry && { entry, segment: Number(segment) };
}

/** Each of the partitions once. */
export function inScanOrder(partitions: readonly PartitionKey[]): PartitionKey[] {
  const byPath = new Map(partitions.map((key) => [`${partitionFolder(key)}/`, key]));
  return [...byPath.keys()].sort().map((path) => byPath.get(path)!);
}
