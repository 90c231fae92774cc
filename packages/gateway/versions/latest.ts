// Finds a key's newest version. The hidden listing says where to look, and the devices have the last word, since a row
// may outlive its object. A row that they show to be out of date is put right on the way.
import { hiddenContainerOf, type ObjectRow, unlessFault } from '#catalog';
import { deletedRow, lookUpIn, type NameState, nameStateOf, type ObjectInfo, rowOf } from '#objects';
import { areAdjacent, isFault, type ObjectName, pathOf, StoreError } from '#protocol';
import { within } from '#runtime';
import type { Permit } from '../caller.js';
import { unlessMissing } from '../missing.js';
import { NULL_VERSION, versionsPrefix } from './names.js';
import { fieldsOf, fieldsOfRow, plainIn, targetOfPointer } from './record.js';

/** The null version's row and the newest other one are nearly always enough. */
const FIRST_PAGE_ROWS = 2;
const PAGE_ROWS = 100;
/** The search gives up after so many versions in a row that are deleted or expired. */
const MAX_SKIPPED_ROWS = 1000;
/** A read that has a pointer to follow waits only this long for the listing, so that reads go on while catalogs hang. */
const POINTER_CHECK_MS = 1000;

/** One key of a bucket with versions. */
export interface VersionedKey {
  permit: Permit;
  name: ObjectName;
}

/** The objects in here are as they are stored, and may be delete markers or a plain object. */
export interface LatestVersion {
  /** What the key's own name held. */
  atName: NameState;
  /** The version that the name must stand for. It may have expired, so that no one clock can move a pointer. */
  newest: ObjectInfo | undefined;
  /** The newest version that has not expired, which is what clients get. */
  current: ObjectInfo | undefined;
  /** Whether the name by itself leads to a live version, and a reader would look no further. */
  isNameTrusted: boolean;
}

/** Nothing may be decided on a lookup that could have missed a write. */
export function expectSure<State extends NameState>(state: State, name: ObjectName): State {
  if (state.state === 'unsure' || !state.hasQuorum) throw new StoreError('unavailable', pathOf(name));
  return state;
}

/** What the key's own name holds. Like the core's conditional PUT, it goes by the cached header. */
export async function lookUpName({ permit, name }: VersionedKey): Promise<NameState> {
  const { core, catalog, txn } = permit;
  const operation = core.begin(txn, name);
  const lookup = await lookUpIn(operation, await catalog.container(txn, name), name);
  return expectSure(nameStateOf(operation, lookup), name);
}

/** Something shows that the hidden container exists, so a catalog that lacks it proves nothing. */
export function unsureOfContainer(error: unknown): never {
  throw isFault(error, 'no-container') ? new StoreError('unavailable', error.detail, error) : error;
}

async function inspectHidden({ objects, txn }: Permit, name: ObjectName): Promise<NameState> {
  return expectSure(await objects.inspect(txn, name).catch(unsureOfContainer), name);
}

/** Stores a row that its writer may have failed to store. It throws unless a majority has taken it. */
export async function relist({ catalog, txn }: Permit, name: ObjectName, row: ObjectRow): Promise<void> {
  const { epoch } = await catalog.container(txn, name);
  if ((await catalog.recordObject(txn, name, row, epoch, [])) === 'stale')
    throw new StoreError('busy', pathOf(name));
}

/** What the devices hold of the version that a row lists. A row without any trace on them is left to the audit. */
export async function confirmRow({ permit, name: key }: VersionedKey, row: ObjectRow): Promise<NameState> {
  const name = { ...hiddenContainerOf('versions', key), object: row.name };
  const state = await inspectHidden(permit, name);
  const { info, settled } = state;
  if (info && info.modified > row.modified) await unlessFault(relist(permit, name, rowOf(info)));
  if (!info && settled >= row.version) await unlessFault(relist(permit, name, deletedRow(name, settled)));
  return state;
}

async function pageOf(
  { permit: { catalog, txn }, name }: VersionedKey,
  limit: number,
  marker?: string,
): Promise<ObjectRow[]> {
  const [hidden, prefix] = [hiddenContainerOf('versions', name), versionsPrefix(name.object)];
  const page = await unlessMissing(catalog.listObjects(txn, hidden, { prefix, marker, limit }));
  return page?.entries.filter((entry) => 'name' in entry) ?? [];
}

/**
 * Two different stamps of a key are never adjacent. So a pointer that was written at its version's stamp, or just after it,
 * loses to that of every later version. Any other may have arrived late and replaced one, and its writer may not have settled
 * the key since.
 */
const mayBeLate = (pointer: ObjectInfo): boolean => !areAdjacent(pointer.version, fieldsOf(pointer).stamp);

/** Whether the pointer may be late, and the listing shows in time that there is a later version than its target. */
export async function hidesLaterVersion(key: VersionedKey, pointer: ObjectInfo): Promise<boolean> {
  if (!mayBeLate(pointer)) return false;
  const { stamp } = fieldsOf(pointer);
  const rows = await within(
    key.permit.context.clock,
    POINTER_CHECK_MS,
    unlessFault(pageOf(key, FIRST_PAGE_ROWS)),
  );
  return !!rows?.some((row) => fieldsOfRow(row).stamp > stamp);
}

async function* rowsOf(key: VersionedKey): AsyncGenerator<ObjectRow, void> {
  let marker: string | undefined;
  for (let [limit, count] = [FIRST_PAGE_ROWS, 0]; count < MAX_SKIPPED_ROWS; limit = PAGE_ROWS) {
    const rows = await pageOf(key, limit, marker);
    yield* rows;
    if (rows.length < limit) return;
    marker = rows.at(-1)?.name;
    count += limit;
  }
  throw new StoreError('busy', `${pathOf(key.name)}, which has many versions that wait to be removed`);
}

/** `atName` must be read first: a plain object that moves to the null name meanwhile is then seen in one of them. */
export async function findLatest(key: VersionedKey, atName: NameState): Promise<LatestVersion> {
  const { permit } = key;
  const states: NameState[] = [];
  for await (const row of rowsOf(key)) {
    const state = await confirmRow(key, row);
    states.push(state);
    if (state.state === 'live' && fieldsOfRow(row).id !== NULL_VERSION) break;
  }

  const target = atName.info && targetOfPointer(atName.info);
  let ofPointer = target && states.find(({ info }) => info?.name.object === target.object);
  if (target && !ofPointer) {
    // A catalog that was restored from a backup may lack the row of the version that the pointer names.
    ofPointer = await inspectHidden(permit, target);
    states.push(ofPointer);
  }

  const found = states.flatMap(({ info, state }) => (info ? { info, state, ...fieldsOf(info) } : []));
  const plain = plainIn(atName);
  if (plain) {
    const own = { info: plain, state: atName.state, ...fieldsOf(plain) };
    if (!found.some(({ id, stamp }) => id === NULL_VERSION && stamp >= own.stamp)) found.push(own);
  }
  found.sort((a, b) => (a.stamp < b.stamp ? 1 : -1));
  return {
    atName,
    newest: found[0]?.info,
    current: found.find(({ state }) => state === 'live')?.info,
    isNameTrusted: (ofPointer ?? atName).state === 'live' && !(target && mayBeLate(atName.info!)),
  };
}
