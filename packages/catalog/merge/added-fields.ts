// Headers and rows have base fields, which every release knows, and may have added fields, which a later release
// wrote. Added fields are stored and passed on without being understood, and never decide which record wins.
//
// - Those of a row, of a header's `life` and of its `placement` belong to that version, and go when a later one wins.
// - Those at the top of a header merge one by one, as its base fields do.
// - Where two copies both count, a field that one lacks is kept: the first release drops added fields from what it
//   passes on. Of two values the greater JSON wins, so a field that changes by itself is written `[version, value]`.
//
// An added field holds plain JSON. In a row it cannot be called `life` or `subdir`, which tell kinds of entry apart.
// The lists of base fields never grow, since digests that are compared with the first release are made from them.

/** The fields of `records` that are not among `base`, merged, in an order that is the same on every replica. */
export function addedFields(records: readonly object[], base: ReadonlySet<string>): object | undefined {
  let added: Map<string, unknown> | undefined;
  for (const record of records) {
    for (const name of Object.keys(record)) {
      if (base.has(name)) continue;
      const value = (record as Record<string, unknown>)[name];
      if (value === undefined) continue;
      added ??= new Map();
      if (!added.has(name) || JSON.stringify(value) > JSON.stringify(added.get(name))) added.set(name, value);
    }
  }
  return added && Object.fromEntries([...added].sort(([a], [b]) => (a < b ? -1 : 1)));
}

/**
 * The record with the later version, or both if they differ in added fields alone. At one version the base fields
 * break the tie, so that all replicas choose alike.
 */
export function winners<T>(
  a: T,
  b: T,
  versionOf: (record: T) => string,
  baseOf: (record: T) => unknown,
): [T, ...T[]] {
  if (a === b) return [a];
  if (versionOf(a) !== versionOf(b)) return [versionOf(a) > versionOf(b) ? a : b];
  const [left, right] = [JSON.stringify(baseOf(a)), JSON.stringify(baseOf(b))];
  if (left === right) return [a, b];
  return [left > right ? a : b];
}
