// A plain object was stored at its name before the bucket had versioning. It is the null version where it lies, until
// something needs the name or changes the object. It is then copied to the null version's hidden name.
import type { ObjectInfo, OpenObject, Upload } from '#objects';
import { isFault, pathOf, StoreError, successorOf } from '#protocol';
import { writeObject } from '../put.js';
import { ensureVersionsContainer } from './container.js';
import { expectSure, lookUpName, type VersionedKey } from './latest.js';
import { hiddenNameOf } from './names.js';
import { fieldsOf, fieldsOfRow, listedAs, plainIn, uploadOfCopy } from './record.js';

function uploadOfNullCopy(source: OpenObject): Upload {
  const { info } = source;
  return {
    ...uploadOfCopy(source, listedAs(fieldsOf(info), info.listed ?? info)),
    mustList: true,
    quiet: true,
  };
}

/**
 * Copies the object again if the first copy has lost to something that does not replace it, such as the tombstone of a
 * copy that was taken back. A client's DELETE of the null version is told apart by this: it clears the key's name first.
 */
async function copyIfOverruled(key: VersionedKey, source: OpenObject): Promise<void> {
  const { permit, name } = key;
  const hidden = hiddenNameOf(name, undefined);
  const isOlder = (held: ObjectInfo | undefined): boolean =>
    !held || fieldsOf(held).stamp < fieldsOf(source.info).stamp;
  if (!isOlder(expectSure(await permit.objects.inspect(permit.txn, hidden), hidden).info)) return;
  try {
    await writeObject(permit, hidden, {
      ...uploadOfNullCopy(source),
      condition: isOlder,
      after: source.info.version,
      yields: true,
      async beforeCommit() {
        if (!plainIn(await lookUpName(key))) throw new StoreError('precondition-failed', pathOf(name));
      },
    });
  } catch (error) {
    if (!isFault(error, 'precondition-failed')) throw error;
  }
}

/** Afterwards the name may be overwritten: the null name has the plain object, or something that replaces it. */
export async function preservePlain(key: VersionedKey, plain: ObjectInfo): Promise<void> {
  const { permit, name } = key;
  const { objects, catalog, txn } = permit;
  const hidden = hiddenNameOf(name, undefined);
  await ensureVersionsContainer(permit, name);
  // A row is stored only after a quorum of commits, so it proves more than a lookup on the devices would.
  const row = await catalog.rawRow(txn, hidden);
  if (row && !row.deleted && fieldsOfRow(row).stamp >= fieldsOf(plain).stamp) return;

  // Only expiry may drop an object at its deadline, since this proxy's clock may be ahead.
  const { object: source, ...state } = await objects.find(txn, name, { evenExpired: true });
  try {
    if (!plainIn(expectSure(state, name)) || !source) return;
    // Every copier writes the same version, which loses to whatever has happened to the null version since.
    const at = { version: successorOf(source.info.version), seen: '' };
    const { changed } = await writeObject(permit, hidden, { ...uploadOfNullCopy(source), at }).catch(
      (error: unknown) => {
        // Someone else's copy may since have been deleted, or locked.
        if (isFault(error, 'conflict', 'locked')) return { changed: true };
        throw error;
      },
    );
    if (changed) await copyIfOverruled(key, source);
  } finally {
    source?.close();
  }
}
