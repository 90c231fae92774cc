// Lists all that a bucket stores of its clients' data, in the order in which `encryptStored` must take it. Data moves only
// from an upload to a key's own name, and from there to the versions. So nothing moves to where the listing has been.
import { type ContainerName, hiddenContainerOf, type ObjectRow, partsContainerOf } from '#catalog';
import { isFault, type ObjectName } from '#protocol';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { unlessMissing } from '../missing.js';
import { markerPrefix, readRecord, records } from '../multipart/layout.js';
import { keyOfHidden } from '../versions/names.js';
import { fieldsOfRow, hasVersionFields } from '../versions/record.js';

/** An object, a version or an open upload. */
export interface StoredItem {
  key: string;
  versionId?: string;
  uploadId?: string;
  /** As it is listed, which is 0 for an upload. */
  size: number;
  /** The name that the devices know. For an upload it is that of the marker. */
  stored: ObjectName;
}

export interface StoredPage {
  items: StoredItem[];
  /** False if the listing is known to lack rows, which wait on devices or belong to lost objects. */
  isWhole: boolean;
}

type Describe = (row: ObjectRow) => Omit<StoredItem, 'size' | 'stored'> | undefined;

/** A marker's name has only the start of a long key. */
const ofMarker =
  (prefix: string): Describe =>
  ({ name, extra }) => {
    const { key } = readRecord(records.any, extra);
    return key.startsWith(prefix) ? { key, uploadId: name.slice(name.lastIndexOf('\0') + 1) } : undefined;
  };

/** A pointer has none of the client's data. */
const ofName: Describe = (row) => (hasVersionFields(row) ? undefined : { key: row.name });

const ofVersion: Describe = (row) => {
  const { id, isMarker } = fieldsOfRow(row);
  return isMarker ? undefined : { key: keyOfHidden(row.name), versionId: id };
};

async function* pagesOf(
  { catalog, txn }: Permit,
  container: ContainerName,
  query: { prefix: string; limit: number },
  describe: Describe,
): AsyncGenerator<StoredPage, void> {
  for (let marker: string | undefined = ''; marker !== undefined;) {
    let isWhole = true;
    const page = { ...query, marker };
    const listing = catalog.listObjects(txn, container, page, { whole: true }).catch((error: unknown) => {
      if (!isFault(error, 'unavailable')) throw error;
      isWhole = false;
      return catalog.listObjects(txn, container, page);
    });
    const rows: ObjectRow[] =
      (await unlessMissing(listing))?.entries.filter((entry) => 'name' in entry) ?? [];
    const items = rows.flatMap((row) => {
      const item = describe(row);
      return item ? { ...item, size: row.size, stored: { ...container, object: row.name } } : [];
    });
    yield { items, isWhole };
    marker = rows[query.limit - 1]?.name;
  }
}

/** A page has at most `limit` items. Finish those before you ask for the next. */
export async function* listStored(
  caller: GatewayCaller,
  bucket: ContainerName,
  query: { prefix: string; limit: number },
): AsyncGenerator<StoredPage, void> {
  const permit = await admit(caller, 'apus:Maintain', bucket);
  yield* pagesOf(
    permit,
    partsContainerOf(bucket),
    { ...query, prefix: markerPrefix(query.prefix) },
    ofMarker(query.prefix),
  );
  yield* pagesOf(permit, bucket, query, ofName);
  yield* pagesOf(permit, hiddenContainerOf('versions', bucket), query, ofVersion);
}
