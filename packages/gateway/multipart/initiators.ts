// Who began an upload. Someone who may not overwrite objects must not spoil the uploads of others either.
import { StoreError } from '#protocol';
import type { GatewayCaller, Permit } from '../caller.js';
import { factsOf } from '../object-access.js';
import type { MarkerRecord, UploadName } from './layout.js';

type Initiator = Pick<MarkerRecord, 'initiator' | 'accessKey'>;

export function initiatorOf(
  { principal }: GatewayCaller,
  { account }: Pick<UploadName, 'account'>,
): Initiator {
  return { initiator: principal?.name ?? account, ...(principal?.key && { accessKey: principal.key.id }) };
}

/** For the calls that add to an upload or end it. An account's admin may always clear up. */
export function expectMayChange(permit: Permit, upload: UploadName & Initiator): void {
  const { initiator, accessKey } = initiatorOf(permit.caller, upload);
  if (permit.decision.right === 'owner' || (upload.initiator === initiator && upload.accessKey === accessKey))
    return;
  if (
    permit.decide('s3:PutObject', { object: factsOf(), written: 'pending' }).lacks !== 'apus:OverwriteObject'
  )
    return;
  throw new StoreError(
    'forbidden',
    'Without apus:OverwriteObject, only the key that began an upload may change it',
  );
}
