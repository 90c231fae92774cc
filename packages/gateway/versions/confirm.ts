// What a job must know for sure before it deletes a version because of the key's other versions. A listing is not enough,
// since a row may outlive its object, and a row may be waiting on a device.
import { hiddenContainerOf } from '#catalog';
import { areAdjacent, type ObjectName } from '#protocol';
import { admit, type GatewayCaller } from '../caller.js';
import { handleOf } from '../handle.js';
import { confirmRow, expectSure, lookUpName, unsureOfContainer } from './latest.js';
import type { ListedVersion } from './list.js';
import { hiddenNameOf, NULL_VERSION, stampOfId, versionsPrefix } from './names.js';
import { clientInfoOf, fieldsOf, fieldsOfRow, plainIn } from './record.js';
import type { VersionedInfo } from './types.js';

/** The id `null` is used again, so the time counts too. A migration moves that on by a step. */
export function isSeenVersion(
  info: VersionedInfo | undefined,
  seen: Pick<ListedVersion, 'versionId' | 'version'>,
): info is VersionedInfo {
  return (
    !!info && (info.versionId ?? NULL_VERSION) === seen.versionId && areAdjacent(info.version, seen.version)
  );
}

/** The live version or delete marker with this id, as a read quorum has it. A row that has outlived it is put right. */
export async function confirmVersion(
  caller: GatewayCaller,
  name: ObjectName,
  versionId: string,
): Promise<VersionedInfo | undefined> {
  const permit = await admit(caller, 'apus:Maintain', name);
  const { objects, catalog, txn } = permit;
  const stamp = stampOfId(versionId);
  const atName = stamp ? undefined : await lookUpName({ permit, name });
  const plain = atName?.state === 'live' ? plainIn(atName) : undefined;
  if (!(await handleOf(permit, name, 'write')).versioning) return plain;

  const hidden = hiddenNameOf(name, stamp);
  const { state, info } = expectSure(await objects.inspect(txn, hidden).catch(unsureOfContainer), hidden);
  if (plain && (!info || fieldsOf(info).stamp < fieldsOf(plain).stamp)) return clientInfoOf(plain);
  if (info) return state === 'live' && fieldsOf(info).id === versionId ? clientInfoOf(info) : undefined;
  const row = await catalog.rawRow(txn, hidden);
  if (row && !row.deleted) await confirmRow({ permit, name }, row);
  return undefined;
}

/** Whether the key has no version but this one. It is `unavailable` if the listing may lack any. */
export async function isOnlyVersion(
  caller: GatewayCaller,
  name: ObjectName,
  versionId: string,
): Promise<boolean> {
  const permit = await admit(caller, 'apus:Maintain', name);
  // A plain object reaches the hidden listing before it leaves its name, so the name is read first.
  if (plainIn(await lookUpName({ permit, name }))) return false;
  const query = { prefix: versionsPrefix(name.object), limit: 2 };
  const hidden = hiddenContainerOf('versions', name);
  const { entries } = await permit.catalog.listObjects(permit.txn, hidden, query, { whole: true });
  const [only, another] = entries;
  return !!only && !another && 'name' in only && fieldsOfRow(only).id === versionId;
}

/**
 * Whether this is the marker with which a DELETE of a plain object keeps copies of it out, and which that DELETE removes
 * as its last step. It has the stamp of that object, while a client's null marker has its own time as its stamp.
 */
export function isLeftoverMarker({ isMarker, versionId, stamp, version }: ListedVersion): boolean {
  return isMarker && versionId === NULL_VERSION && stamp !== version;
}
