import type { ContainerName } from '#catalog';
import type { ObjectName } from '#protocol';
import type { HttpReply } from '../http/types.js';
import { deleteAccount, getAccount, putOrPostAccount } from './account.js';
import { bulkDelete } from './bulk-delete.js';
import { type SwiftCall, type SwiftTarget, versionAsked } from './call.js';
import { deleteContainer, getContainer, postContainer, putContainer } from './container.js';
import { copyFrom, copyTo } from './copy.js';
import { extractArchive } from './extract.js';
import { deleteObject, deleteObjectIfDue } from './object-delete.js';
import { getObject } from './object-read.js';
import { postObject, putObject, putVersion } from './object-write.js';
import { SwiftError } from './replies.js';
import { deleteStaticObject } from './static-delete.js';
import { putStaticObject } from './static-put.js';
import { putSymlink } from './symlinks.js';

type Handlers<Name> = ReadonlyMap<string, (call: SwiftCall, name: Name) => HttpReply | Promise<HttpReply>>;

const ACCOUNT: Handlers<string> = new Map([
  ['GET', getAccount],
  ['HEAD', getAccount],
  ['PUT', putOrPostAccount],
  ['POST', putOrPostAccount],
  ['DELETE', deleteAccount],
]);

const CONTAINER: Handlers<ContainerName> = new Map([
  ['GET', getContainer],
  ['HEAD', getContainer],
  ['PUT', putContainer],
  ['POST', postContainer],
  ['DELETE', deleteContainer],
]);

function anyPut(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  if (call.http.headers['x-copy-from']) return copyFrom(call, name);
  const { versionId } = versionAsked(call);
  if (versionId !== undefined) return putVersion(call, name, versionId);
  if (call.query.get('multipart-manifest') === 'put') return putStaticObject(call, name);
  return call.http.headers['x-symlink-target'] === undefined ? putObject(call, name) : putSymlink(call, name);
}

function anyDelete(call: SwiftCall, name: ObjectName): HttpReply | Promise<HttpReply> {
  if (call.query.get('multipart-manifest') === 'delete') return deleteStaticObject(call, name);
  const deadline = call.http.headers['x-if-delete-at'];
  return deadline === undefined ? deleteObject(call, name) : deleteObjectIfDue(call, name, deadline);
}

const OBJECT: Handlers<ObjectName> = new Map([
  ['GET', getObject],
  ['HEAD', getObject],
  ['PUT', anyPut],
  ['POST', postObject],
  ['DELETE', anyDelete],
  ['COPY', copyTo],
]);

export function methodsOf({ container, object }: SwiftTarget): string[] {
  return [...(object ? OBJECT : container ? CONTAINER : ACCOUNT).keys(), 'OPTIONS'];
}

export function route(call: SwiftCall, target: SwiftTarget): HttpReply | Promise<HttpReply> {
  const { account, container, object } = target;
  const { method } = call.http;
  if (call.query.has('bulk-delete') && (method === 'POST' || method === 'DELETE'))
    return bulkDelete(call, account);
  const format = call.query.get('extract-archive');
  if (format !== undefined && method === 'PUT') return extractArchive(call, target, format);

  let reply: HttpReply | Promise<HttpReply> | undefined;
  if (!container) reply = ACCOUNT.get(method)?.(call, account);
  else if (!object) reply = CONTAINER.get(method)?.(call, { account, container });
  else reply = OBJECT.get(method)?.(call, { account, container, object });
  if (reply) return reply;
  throw new SwiftError(405, 'The method is not allowed for this resource.', {
    Allow: methodsOf(target).join(', '),
  });
}
