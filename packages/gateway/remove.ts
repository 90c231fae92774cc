import { isFault, type ObjectName } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';
import { handleOf } from './handle.js';
import { objectFact } from './object-access.js';
import { actionFor } from './versions/actions.js';
import type { ObjectRemoval, RemoveOptions, VersionedInfo } from './versions/types.js';

/**
 * A DELETE. It throws `not-found` if there surely was nothing, and `precondition-failed` if `only` refuses. In a bucket
 * with versions it makes a delete marker, unless it names a version. Without `only` it does so even for a missing key.
 */
export async function removeObject(
  caller: GatewayCaller,
  name: ObjectName,
  only?: (current: VersionedInfo) => boolean,
  options: RemoveOptions = {},
): Promise<ObjectRemoval> {
  const action = actionFor('s3:DeleteObject', options.versionId);
  const permit = await admit(caller, action, name, { object: 'pending', versionId: options.versionId });
  const handle = await handleOf(permit, name, 'write');
  const { dependsOnObject } = permit.decision;
  // The right to bypass is asked for only where there can be a retention to bypass.
  const bypassGovernance =
    options.bypassGovernance && options.versionId !== undefined && !!handle.versioning?.lock;
  if (!dependsOnObject && !bypassGovernance) return handle.delete(only, { ...options, bypassGovernance });
  const isAllowedAndWanted = (current: VersionedInfo): boolean => {
    const object = objectFact(current);
    if (dependsOnObject) permit.enforce(action, { object });
    if (bypassGovernance) permit.enforce('s3:BypassGovernanceRetention', { object });
    return only?.(current) ?? true;
  };
  return handle.delete(isAllowedAndWanted, { ...options, bypassGovernance }).catch((error: unknown) => {
    if (dependsOnObject && isFault(error, 'not-found')) permit.enforce(action, { object: 'absent' });
    throw error;
  });
}
