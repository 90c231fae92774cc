// Turns the names in an object's folder into entries. Sidecars and the `.durable` files of older Swifts are no entries
// of their own: they are companions of the file that they serve, and are removed after it.
import { isCompanion, type ObjectEntry, objectFolder, parseFileNames, serves } from '#archive';
import type { ObjectKey } from '#protocol';

export type FileEntry = ObjectEntry & {
  name: string;
  /** The name of the file that holds the entry's record, if Swift wrote the entry. */
  sidecar?: string;
  companions: string[];
};

export function entriesOf(names: Iterable<string>): FileEntry[] {
  const files = parseFileNames([...names]);
  const companions = files.filter(isCompanion);
  const entries: FileEntry[] = [];
  for (const file of files) {
    if (!isCompanion(file)) {
      const own = companions.filter((companion) => serves(companion, file));
      entries.push({ ...file, companions: own.map(({ name }) => name) } as FileEntry);
    } else if (!files.some((owner) => serves(file, owner))) {
      entries.push({ kind: 'debris', version: file.version, name: file.name, companions: [] });
    }
  }
  return entries;
}

/** The names that `entries` were made from. */
export function namesOf(entries: readonly FileEntry[]): Set<string> {
  return new Set(entries.flatMap(({ name, companions }) => [name, ...companions]));
}

export function pathIn(key: ObjectKey, name: string): string {
  return `${objectFolder(key)}/${name}`;
}
