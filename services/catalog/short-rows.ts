// The short form of a row's body. Three quarters of the JSON of an object's row are its keys, its name, and one version
// three times, and the table has the name and that version in columns anyway. So from schema version 2 on, a body may be
//
//     [size, etag, content type] or [size, etag, content type, { the fields that differ from the usual }]
//
// The checksum stays that of the full JSON, so replicas agree on their digests whichever form each has.
import { changeVersionOf, isReport } from '#catalog/merge';
import type { ListingRow, ObjectListingRow } from '#protocol';
import { type Checksummed, checksumOf, corruptRecord, parseChecked } from './checksums.js';

export interface StoredRow extends Checksummed {
  nameText: string;
  stamp: string;
}

/** The columns of a `StoredRow`. */
export const ROW_COLUMNS = 'CAST(name AS TEXT) AS nameText, stamp, checksum, body';

type ShortBody = [size: number, etag: string, contentType: string, others?: Partial<ObjectListingRow>];

/** The fields come in the order that `mergeRows` gives them, which the checksum depends on. */
function expand(name: string, stamp: string, [size, etag, contentType, others]: ShortBody): ObjectListingRow {
  return {
    name,
    version: stamp,
    deleted: false,
    size,
    etag,
    extra: {},
    contentType,
    contentTypeVersion: stamp,
    modified: stamp,
    ...others,
  };
}

/** `json` is the row's own. It is given back for a row that the short form would not reproduce exactly. */
export function shortBodyOf(row: ListingRow, json: string): string {
  if (isReport(row)) return json;
  // The column has UTF-8, which not every string survives.
  const [name, stamp] = [Buffer.from(row.name).toString(), changeVersionOf(row)];
  const short: ShortBody = [row.size, row.etag, row.contentType];
  const usual: Record<string, unknown> = expand(name, stamp, short);
  if (JSON.stringify(usual) === json) return JSON.stringify(short);
  const differing = Object.entries(row).filter(
    ([field, value]) => JSON.stringify(value) !== JSON.stringify(usual[field]),
  );
  short[3] = Object.fromEntries(differing);
  return JSON.stringify(expand(name, stamp, short)) === json ? JSON.stringify(short) : json;
}

/** Reads either form. It fails as a corrupt database does if the checksum is wrong. */
export function rowOf(stored: StoredRow): ListingRow {
  const { nameText, stamp, checksum, body } = stored;
  if (typeof body !== 'string' || !body.startsWith('[')) return parseChecked(stored);
  let row: ListingRow;
  try {
    row = expand(nameText, stamp, JSON.parse(body) as ShortBody);
  } catch {
    throw corruptRecord();
  }
  if (checksumOf(JSON.stringify(row)) !== checksum) throw corruptRecord();
  return row;
}
