import { newObjectAcl } from '#gateway';
import type { Metadata } from '#protocol';
import type { Headers } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { type AclContext, aclInHeaders } from './grants.js';

/**
 * The headers to store with a new object, for the ACL that `x-amz-acl` or `x-amz-grant-*` ask for. Call it after the
 * request's other checks, since a public ACL claims the bucket's name for good.
 */
export async function storedAcl(
  call: AclContext & Pick<S3Call, 'caller'>,
  headers: Headers,
): Promise<Metadata> {
  const grants = aclInHeaders(call, headers);
  return grants ? newObjectAcl(call.caller, call.name, grants) : {};
}
