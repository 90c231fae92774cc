import type { ObjectName } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';

/**
 * For a read that was refused. As in S3, it throws `not-found` if the object is missing and the client could learn
 * that from a listing, unless a policy stands against the read.
 */
export async function revealMissing(caller: GatewayCaller, name: ObjectName): Promise<void> {
  const operation = { listing: { prefix: name.object } };
  if (!(await caller.may('s3:ListBucket', name, operation))) return;
  const { objects, txn, decide } = await admit(caller, 's3:ListBucket', name, operation);
  if (decide('s3:GetObject', { object: 'absent' }, name).by === 'default') await objects.head(txn, name);
}
