// A row is one change to what is packed: it puts an entry, commits it or removes it. The journal and the packs' indexes
// are both lists of rows. Rows have a fixed width, so that an index is searched as it was read, without being parsed.
//
//     id (25) | action | kind | committed | u16 index | version (33) | u48 arrival | u32 offset | u32 length
import assert from 'node:assert';

const ACTIONS = ['put', 'commit', 'remove'] as const;
const KINDS = ['archive', 'ts', 'meta', 'lost', 'lostmeta', 'reminder'] as const;

export const ROW_BYTES = 77;
const ID_BYTES = 25;
/** An id ends in an object's hash. Its first bytes are mostly zeros, which would make a search for them slow. */
const HASH_START = 9;
const AT = { action: 25, kind: 26, durable: 27, index: 28, version: 30, arrival: 63, offset: 69, length: 73 };
const NO_INDEX = 0xffff;

/** The ids in a group share this many hex digits. For objects, a group is a partition. */
export const GROUP_DIGITS = 2 * HASH_START;
/** These sort before and after every id. */
export const FIRST_ID = '0';
export const PAST_IDS = 'g';

export interface Row {
  /** Whose entry it is, in 50 hex digits. ids.ts makes them. */
  id: string;
  action: (typeof ACTIONS)[number];
  kind: (typeof KINDS)[number];
  version: string;
  index: number | null;
  durable: boolean;
  arrivedAt: number;
  /** Where the entry's bytes lie in the pack or the journal that the row was read from. */
  offset: number;
  length: number;
  /** The entry's bytes, while they are in the journal. */
  bytes?: Buffer;
}

export const NO_BYTES = Buffer.alloc(0);

/** What a row takes on disk, with its entry. */
export const sizeOf = (rows: readonly Row[]): number =>
  rows.reduce((sum, row) => sum + ROW_BYTES + row.length, 0);

/** What tells an entry from the others of its id. A commit does not change that. */
export type Identity = Pick<Row, 'kind' | 'version' | 'index'>;

export const isSameEntry = (a: Identity, b: Identity): boolean =>
  a.kind === b.kind && a.version === b.version && a.index === b.index;

export function rowFor(
  action: Row['action'],
  id: string,
  { kind, version, index }: Identity,
  { bytes = NO_BYTES, arrivedAt = 0 }: { bytes?: Buffer; arrivedAt?: number } = {},
): Row {
  return {
    id,
    action,
    kind,
    version,
    index,
    durable: false,
    arrivedAt,
    offset: 0,
    length: bytes.length,
    bytes,
  };
}

/** `target` must be zeroed. */
export function writeRow(target: Buffer, at: number, row: Row, offset: number): void {
  assert(row.id.length === 2 * ID_BYTES && row.version.length <= AT.arrival - AT.version, 'A row fits.');
  target.write(row.id, at, 'hex');
  target[at + AT.action] = ACTIONS.indexOf(row.action);
  target[at + AT.kind] = KINDS.indexOf(row.kind);
  target[at + AT.durable] = Number(row.durable);
  target.writeUInt16LE(row.index ?? NO_INDEX, at + AT.index);
  target.write(row.version, at + AT.version, 'latin1');
  target.writeUIntLE(row.arrivedAt, at + AT.arrival, 6);
  target.writeUInt32LE(offset, at + AT.offset);
  target.writeUInt32LE(row.length, at + AT.length);
}

export function readRow(source: Buffer, at: number): Row {
  const index = source.readUInt16LE(at + AT.index);
  const versionEnd = source.indexOf(0, at + AT.version);
  return {
    id: source.toString('hex', at, at + ID_BYTES),
    action: ACTIONS[source[at + AT.action]!]!,
    kind: KINDS[source[at + AT.kind]!]!,
    version: source.toString('latin1', at + AT.version, Math.min(versionEnd >>> 0, at + AT.arrival)),
    index: index === NO_INDEX ? null : index,
    durable: source[at + AT.durable] === 1,
    arrivedAt: source.readUIntLE(at + AT.arrival, 6),
    offset: source.readUInt32LE(at + AT.offset),
    length: source.readUInt32LE(at + AT.length),
  };
}

/**
 * The entries that one id has after these changes, as the rows that would put them. Changes may be applied again to
 * their own result, so a journal can be replayed over packs that already have some of it.
 */
export function applyRows(entries: readonly Row[], changes: readonly Row[]): readonly Row[] {
  for (const change of changes) {
    if (change.action === 'commit') {
      entries = entries.map((entry) => (isSameEntry(change, entry) ? { ...entry, durable: true } : entry));
    } else {
      const others = entries.filter((entry) => !isSameEntry(change, entry));
      entries = change.action === 'put' ? [...others, change] : others;
    }
  }
  return entries;
}

/** The rows of one id in a pack's index, oldest first. */
export function findRows(index: Buffer, id: string): readonly Row[] {
  const hash = Buffer.from(id.slice(GROUP_DIGITS), 'hex');
  const rows: Row[] = [];
  for (let at = index.indexOf(hash); at >= 0; at = index.indexOf(hash, at + 1))
    if (at % ROW_BYTES === HASH_START) rows.push(readRow(index, at - HASH_START));
  return rows.filter((row) => row.id === id);
}

/** All entries in a pack's index, by id. */
export function allEntries(index: Buffer): Map<string, readonly Row[]> {
  const entries = new Map<string, readonly Row[]>();
  for (let at = 0; at < index.length; at += ROW_BYTES) {
    const row = readRow(index, at);
    const after = applyRows(entries.get(row.id) ?? [], [row]);
    if (after.length > 0) entries.set(row.id, after);
    else entries.delete(row.id);
  }
  return entries;
}

/** The first position in a sorted list at which `isReached` holds, or the list's length. */
export function firstWhere<T>(sorted: readonly T[], isReached: (item: T) => boolean): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isReached(sorted[middle]!)) high = middle;
    else low = middle + 1;
  }
  return low;
}
