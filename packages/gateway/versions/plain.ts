// A plain object was stored at its name before the bucket had versioning. It is the null version where it lies, until
// something needs the name or changes the object. It is then copied to the null version's hidden name.
import type { ObjectInfo } from '#objects';
import { isFault, successorOf } from '#protocol';
import { writeObject } from '../put.js';
import { ensureVersionsContainer } from './container.js';
import { expectSure, type VersionedKey } from './latest.js';
import { hiddenNameOf } from './names.js';
import { fieldsOf, fieldsOfRow, listedAs, plainIn, uploadOfCopy } from './record.js';

/** Afterwards the name may be overwritten: the null name has the plain object, or something that replaces it. */
export async function preservePlain({ permit, name }: VersionedKey, plain: ObjectInfo): Promise<void> {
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
    const { info } = source;
    // Every copier writes the same version, which loses to whatever has happened to the null version since.
    const at = { version: successorOf(info.version), seen: '' };
    const copy = uploadOfCopy(source, listedAs(fieldsOf(info), info.listed ?? info));
    await writeObject(permit, hidden, { ...copy, at, mustList: true, quiet: true });
  } catch (error) {
    // Someone else's copy has since been deleted, or locked.
    if (!isFault(error, 'conflict', 'locked')) throw error;
  } finally {
    source?.close();
  }
}
