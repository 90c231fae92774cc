import type { ContainerReport, ListingRow, ListingTotal, ObjectListingRow, Version } from '#protocol';
import { addedFields, winners } from './added-fields.js';
import { later } from './header.js';

const BASE_FIELDS = {
  object: new Set([
    'name',
    'version',
    'deleted',
    'size',
    'etag',
    'extra',
    'contentType',
    'contentTypeVersion',
    'modified',
  ]),
  report: new Set([
    'name',
    'life',
    'version',
    'deleted',
    'created',
    'modified',
    'policy',
    'objects',
    'bytes',
  ]),
};

export function isReport(row: ListingRow): row is ContainerReport {
  return 'life' in row;
}

/** When the row last changed. It places the row in the tree of digests. */
export function changeVersionOf(row: ListingRow): Version {
  return isReport(row) ? row.version : row.modified;
}

function baseReport(report: ContainerReport): ContainerReport {
  const { name, life, version, deleted, created, modified, policy, objects, bytes } = report;
  return { name, life, version, deleted, created, modified, policy, objects, bytes };
}

function mergeReports(a: ContainerReport, b: ContainerReport): ContainerReport {
  const kept = winners(a, b, ({ life, version }) => `${life} ${version}`, baseReport);
  return { ...baseReport(kept[0]), ...addedFields(kept, BASE_FIELDS.report) };
}

type Content = Pick<ObjectListingRow, 'version' | 'deleted' | 'size' | 'etag' | 'extra'>;

function contentOf({ version, deleted, size, etag, extra }: ObjectListingRow): Content {
  const sorted = Object.entries(extra).sort(([a], [b]) => (a < b ? -1 : 1));
  return { version, deleted, size, etag, extra: Object.fromEntries(sorted) };
}

function mergeObjects(a: ObjectListingRow, b: ObjectListingRow): ObjectListingRow {
  const kept = winners(a, b, ({ version }) => version, contentOf);
  const content = contentOf(kept[0]);
  const typeOf = (row: ObjectListingRow): string => `${row.contentTypeVersion} ${row.contentType}`;
  const { contentType, contentTypeVersion } = typeOf(a) >= typeOf(b) ? a : b;
  const modified = later(later(a.modified, b.modified), content.version);
  const added = addedFields(kept, BASE_FIELDS.object);
  return { name: a.name, ...content, contentType, contentTypeVersion, modified, ...added };
}

/** The row without its added fields. A row that has none is given back itself. */
export function baseRow(row: ListingRow): ListingRow {
  const base = isReport(row) ? BASE_FIELDS.report : BASE_FIELDS.object;
  if (Object.keys(row).every((name) => base.has(name))) return row;
  return Object.fromEntries(Object.entries(row).filter(([name]) => base.has(name))) as ListingRow;
}

/** Commutative, associative and idempotent. Equal results have equal JSON. */
export function mergeRows(held: ListingRow | undefined, row: ListingRow): ListingRow {
  if (isReport(row)) return mergeReports(held && isReport(held) ? held : row, row);
  return mergeObjects(held && !isReport(held) ? held : row, row);
}

/** A manifest is listed with the size of its segments, but they count by themselves. */
function bytesOf({ extra, size }: ObjectListingRow): number {
  return /^\d{1,15}$/.test(extra.stored_bytes ?? '') ? Number(extra.stored_bytes) : size;
}

/** Adds a row to the totals in place, or with `sign` -1 takes it out. */
export function addToTotals(totals: ListingTotal[], row: ListingRow, sign: 1 | -1): void {
  if (row.deleted) return;
  const { policy, objects, bytes } = isReport(row) ? row : { policy: 0, objects: 1, bytes: bytesOf(row) };
  let total = totals.find((each) => each.policy === policy);
  if (!total) {
    total = { policy, rows: 0, objects: 0, bytes: 0 };
    totals.push(total);
  }
  total.rows += sign;
  total.objects += sign * objects;
  total.bytes += sign * bytes;
  if (total.rows === 0) totals.splice(totals.indexOf(total), 1);
}

export function sumOf(totals: readonly ListingTotal[]): Omit<ListingTotal, 'policy'> {
  const sum = (field: keyof ListingTotal): number => totals.reduce((all, total) => all + total[field], 0);
  return { rows: sum('rows'), objects: sum('objects'), bytes: sum('bytes') };
}
