// Finds the segments of a dynamic large object by listing their container, with a bound on the memory that takes.
import { createHash, hash } from 'node:crypto';
import type { Catalog, ContainerName, ObjectRow } from '#catalog';
import { StoreError } from '#protocol';
import { isClientText, MAX_CONTAINER_NAME_BYTES, MAX_LISTING } from './limits.js';
import { symlinkOfRow } from './symlinks/record.js';
import { fromBytes, percentDecode } from './text.js';

export const MAX_DYNAMIC_SEGMENTS = 1_000_000;

export interface DynamicPage {
  size: number;
  /** Throws `conflict` if the page's rows have changed since its size was counted. */
  rows(): Promise<ObjectRow[]>;
}

/** Reads an `X-Object-Manifest` value. Undefined unless it names a container that a client could have made. */
export function parseDynamicManifest(value: string): { container: string; prefix: string } | undefined {
  const path = fromBytes(percentDecode(value));
  const [, container, prefix = ''] = (isClientText(path) && /^([^/]+)\/(.*)$/s.exec(path)) || [];
  return container && Buffer.byteLength(container) <= MAX_CONTAINER_NAME_BYTES
    ? { container, prefix }
    : undefined;
}

const etagsOf = (rows: ObjectRow[]): string => rows.map((row) => row.etag).join('');

/** Only the first page of the listing stays in memory; the others are listed again when a read reaches them. */
export async function listDynamicSegments(
  catalog: Catalog,
  txn: string,
  where: ContainerName,
  prefix: string,
): Promise<{ size: number; etag: string; pages: DynamicPage[] }> {
  const list = async (marker: string | undefined, limit: number): Promise<ObjectRow[]> => {
    // A missing row would make the object shorter, and no client could tell.
    const { entries } = await catalog.listObjects(txn, where, { prefix, marker, limit }, { whole: true });
    return entries.filter((entry) => 'name' in entry);
  };
  const relist = (marker: string, count: number, digest: string) => async (): Promise<ObjectRow[]> => {
    const rows = await list(marker, count);
    if (hash('md5', etagsOf(rows)) === digest) return rows;
    throw new StoreError('conflict', `The segments in ${where.container} changed during the read`);
  };
  const whole = createHash('md5');
  const pages: DynamicPage[] = [];
  for (let marker: string | undefined; ;) {
    const rows = await list(marker, MAX_LISTING);
    if (pages.length * MAX_LISTING + rows.length > MAX_DYNAMIC_SEGMENTS) {
      throw new StoreError('conflict', `A dynamic large object has at most ${MAX_DYNAMIC_SEGMENTS} segments`);
    }
    // A link's row has a size of 0, so its target's bytes would be left out without a word.
    if (rows.some(symlinkOfRow))
      throw new StoreError(
        'conflict',
        `A segment in ${where.container} is a symlink, which only a static large object can have`,
      );
    const etags = etagsOf(rows);
    whole.update(etags);
    pages.push({
      size: rows.reduce((sum, row) => sum + row.size, 0),
      rows: marker === undefined ? async () => rows : relist(marker, rows.length, hash('md5', etags)),
    });
    if (rows.length < MAX_LISTING) break;
    marker = rows.at(-1)?.name;
  }
  return { size: pages.reduce((sum, page) => sum + page.size, 0), etag: whole.digest('hex'), pages };
}
