// Every delete of an object passes `deleteObject`, whether a client, expiry, part clean-up or a migration asks for it.
// A rule that protects objects from deletion belongs there.
import { type ObjectInfo, type Placement, selectForUpdate, writeUpdate } from '#objects';
import { isFault, type ObjectName, type Version } from '#protocol';
import type { Device } from '#ring';
import { untraced } from '#runtime';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { discardedUpload } from './multipart/endings.js';
import { objectFact } from './object-access.js';

/** A device may be slow to answer background work, and a call this long is followed until it ends or is lost. */
const DROP_TIMEOUT_MS = 30_000;

/** The deletion of one version from one policy. Its tombstone has that very version, so it takes nothing later. */
export interface CopyDeletion {
  placement: Placement;
  version: Version;
  /** A write quorum of the placement, or these devices, every one of which must confirm. */
  from: 'quorum' | readonly Device[];
}

/** The deletion of what clients see under the name. With `only`, it takes just a version that passes the test. */
interface NameDeletion {
  only?: (current: ObjectInfo) => boolean;
}

/** A DELETE. It throws `not-found` if there surely was nothing, and `precondition-failed` if `only` refuses. */
export async function removeObject(
  caller: GatewayCaller,
  name: ObjectName,
  only?: NameDeletion['only'],
): Promise<void> {
  const permit = await admit(caller, 's3:DeleteObject', name, { object: 'pending' });
  if (!permit.decision.dependsOnObject) return deleteObject(permit, name, { only });
  const isAllowedAndWanted = (current: ObjectInfo): boolean => {
    permit.enforce('s3:DeleteObject', { object: objectFact(current) });
    return only?.(current) ?? true;
  };
  await deleteObject(permit, name, { only: isAllowedAndWanted }).catch((error: unknown) => {
    if (isFault(error, 'not-found')) permit.enforce('s3:DeleteObject', { object: 'absent' });
    throw error;
  });
}

/** For background jobs: writes a tombstone into one policy, and changes no listing. */
export async function dropCopy(caller: GatewayCaller, name: ObjectName, copy: CopyDeletion): Promise<void> {
  await deleteObject(await admit(caller, 'apus:Maintain', name), name, copy);
}

export async function deleteObject(
  permit: Permit,
  name: ObjectName,
  deletion: NameDeletion | CopyDeletion,
): Promise<void> {
  if ('placement' in deletion) return writeTombstone(permit, name, deletion);
  const discarded = discardedUpload(await permit.objects.delete(permit.txn, name, deletion.only));
  if (discarded) permit.uploadEnded(discarded, 'discarded');
}

async function writeTombstone(
  { context, core, txn }: Permit,
  name: ObjectName,
  { placement, version, from }: CopyDeletion,
): Promise<void> {
  const tombstone = { name, version };
  if (from === 'quorum') {
    const operation = { core, txn, trace: untraced };
    await writeUpdate(operation, placement, await selectForUpdate(operation, placement, name), { tombstone });
    return;
  }
  const { key } = placement;
  const options = { txn, timeoutMs: DROP_TIMEOUT_MS };
  const devices = new Set(from.map(({ id }) => id));
  await Promise.all(
    [...devices].map((device) =>
      context.callDevice(device, 'object.delete', { key, tombstone, device }, options),
    ),
  );
}
