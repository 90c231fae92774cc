import { NULL_VERSION, removeObject } from '#gateway';
import { DELETE_AT, type ObjectInfo } from '#objects';
import { faults, isFault, type ObjectName } from '#protocol';
import type { HttpReply } from '../http/types.js';
import { type SwiftCall, versionAsked } from './call.js';
import { newVersionHeaders, VERSION_ID } from './link-fields.js';
import { preconditionOf } from './preconditions.js';
import { emptyReply, SwiftError } from './replies.js';

async function remove(
  call: SwiftCall,
  name: ObjectName,
  only?: (current: ObjectInfo) => boolean,
): Promise<HttpReply> {
  const { versionId } = versionAsked(call);
  const removal = await removeObject(call.caller, name, only, { versionId });
  if (versionId !== undefined) {
    const current = removal.currentVersionId ?? NULL_VERSION;
    return emptyReply(204, { [VERSION_ID]: versionId, 'X-Object-Current-Version-Id': current });
  }
  // As in Swift, a name that showed no object gets its delete marker all the same.
  if (!removal.existed) throw new SwiftError(404, faults['not-found'].why, newVersionHeaders(removal));
  return emptyReply(204, newVersionHeaders(removal));
}

export function deleteObject(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  return remove(call, name, preconditionOf(call.http.headers));
}

/** A DELETE that, with `X-If-Delete-At`, takes only an object that has this deadline. */
export async function deleteObjectIfDue(
  call: SwiftCall,
  name: ObjectName,
  deadline: string,
): Promise<HttpReply> {
  await call.caller.authorizeVersion('s3:DeleteObject', name, versionAsked(call).versionId);
  if (!/^\d+(\.\d+)?$/.test(deadline)) throw new SwiftError(400, 'Bad X-If-Delete-At header value');
  const condition = preconditionOf(call.http.headers);
  const matches = (current: ObjectInfo): boolean =>
    Number(current.headers[DELETE_AT] ?? 0) === Number(deadline) && (condition?.(current) ?? true);
  return remove(call, name, matches).catch((error: unknown) => {
    throw isFault(error, 'precondition-failed') && !condition
      ? new SwiftError(412, 'X-If-Delete-At and X-Delete-At do not match')
      : error;
  });
}
