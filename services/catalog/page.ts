// Turns a listing's query (prefix, delimiter, markers, path) into range scans over its rows.
import type { ListingQuery, ListingRow } from '#protocol';

export type Entry = ListingRow | { subdir: string };

/** The live rows with `from` <= name < `to`, in UTF-8 byte order or its reverse, read as they are asked for. */
export type Scan = (from: Buffer, to: Buffer, reverse: boolean) => Iterable<ListingRow>;

/** The first name after this one. */
export function after(name: string): Buffer {
  return Buffer.from(`${name}\0`);
}

/** Sorts after every name with this prefix, since UTF-8 has no such byte. */
function beyond(prefix: string): Buffer {
  return Buffer.concat([Buffer.from(prefix), Buffer.of(0xff)]);
}

/** A page of a listing by Swift's rules. It costs one seek for each folder, whatever lies in it. */
export function readPage(scan: Scan, query: ListingQuery): Entry[] {
  const { limit, path, reverse = false } = query;
  const byPath = path !== undefined;
  const prefix = byPath ? path && `${path.replace(/(?<!\/)\/+$/, '')}/` : (query.prefix ?? '');
  const delimiter = byPath ? '/' : query.delimiter;
  const [low, high] = reverse ? [query.endMarker, query.marker] : [query.marker, query.endMarker];
  let from: Buffer = Buffer.from(prefix);
  let to = beyond(prefix);
  if (low && after(low).compare(from) > 0) from = after(low);
  if (high && Buffer.from(high).compare(to) < 0) to = Buffer.from(high);

  const entries: Entry[] = [];
  while (entries.length < limit) {
    let folder: string | undefined;
    for (const row of scan(from, to, reverse)) {
      if (byPath && row.name === prefix) continue;
      const at = delimiter ? row.name.indexOf(delimiter, prefix.length) : -1;
      const head = at < 0 ? undefined : row.name.slice(0, at + delimiter!.length);
      // By path, an object named like a folder is listed, and what lies in it is not.
      if (head !== undefined && !(byPath && head === row.name)) {
        folder = head;
        break;
      }
      entries.push(row);
      if (entries.length === limit) break;
    }
    if (folder === undefined) break;
    if (!byPath && folder !== low) entries.push({ subdir: folder });
    if (reverse) to = Buffer.from(folder);
    else from = beyond(folder);
  }
  return entries;
}
