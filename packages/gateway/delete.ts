// Every delete of an object passes `deleteObject`, whether a client, expiry, part clean-up or a migration asks for it.
// A rule that protects objects from deletion belongs there.
import {
  type DeleteOptions,
  type GivenVersion,
  type ObjectInfo,
  type ObjectWriteOptions,
  type Placement,
  selectForUpdate,
  writeUpdate,
} from '#objects';
import type { ObjectName, Version } from '#protocol';
import type { Device } from '#ring';
import { untraced } from '#runtime';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { discardedUpload } from './multipart/endings.js';

/** A device may be slow to answer background work, and a call this long is followed until it ends or is lost. */
const DROP_TIMEOUT_MS = 30_000;

/** The deletion of one version from one policy. Its tombstone has that very version, so it takes nothing later. */
export interface CopyDeletion {
  placement: Placement;
  version: Version;
  /** A write quorum of the placement, or these devices, every one of which must confirm. */
  from: 'quorum' | readonly Device[];
}

/** The deletion of what the name holds. With `only`, it takes just a version that passes the test. */
interface NameDeletion extends DeleteOptions {
  only?: (current: ObjectInfo) => boolean;
}

/** A tombstone at a given version, which takes the place of a pointer. The core refuses it for a version's own name. */
interface PointerDeletion extends ObjectWriteOptions {
  at: GivenVersion;
}

/** For background jobs: writes a tombstone into one policy, and changes no listing. */
export async function dropCopy(caller: GatewayCaller, name: ObjectName, copy: CopyDeletion): Promise<void> {
  await deleteObject(await admit(caller, 'apus:Maintain', name), name, copy);
}

/** Gives what a `NameDeletion` deleted, or whether a `PointerDeletion` found the name changed. */
export async function deleteObject(
  permit: Permit,
  name: ObjectName,
  deletion: NameDeletion | PointerDeletion | CopyDeletion,
): Promise<{ info?: ObjectInfo; changed?: boolean }> {
  const { objects, txn } = permit;
  if ('placement' in deletion) return writeTombstone(permit, name, deletion).then(() => ({}));
  if ('at' in deletion) return objects.deleteAt(txn, name, deletion.at, deletion);
  const info = await objects.delete(txn, name, deletion.only, deletion);
  const discarded = discardedUpload(info);
  if (discarded) permit.uploadEnded(discarded, 'discarded');
  return { info };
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
