import type { ObjectName } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';
import { handleOf } from './handle.js';
import { actionFor } from './versions/actions.js';
import type { VersionChoice } from './versions/types.js';

/**
 * For a read that was refused. As in S3, it throws `not-found` if the object is missing and the client could learn
 * that from a listing, unless a policy stands against the read.
 */
export async function revealMissing(
  caller: GatewayCaller,
  name: ObjectName,
  choice: VersionChoice = {},
): Promise<void> {
  const operation = { listing: { prefix: name.object } };
  if (!(await caller.may('s3:ListBucket', name, operation))) return;
  const permit = await admit(caller, 's3:ListBucket', name, operation);
  const action = actionFor('s3:GetObject', choice.versionId);
  if (permit.decide(action, { object: 'absent' }, name).by !== 'default') return;
  await (await handleOf(permit, name, 'read')).head(choice);
}
