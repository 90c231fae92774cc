// What the trace of an HTTP request says: what was asked for, and whether the client got it.
import { STATUS_CODES } from 'node:http';
import type { StoreError } from '#protocol';
import type { RequestDescription, RequestFailure } from '#runtime';
import type { Response } from './response.js';
import type { HttpReply, HttpRequest } from './types.js';

export function factsOf({ method, path, headers, access }: HttpRequest): RequestDescription {
  const isCopy = method === 'PUT' && (headers['x-copy-from'] ?? headers['x-amz-copy-source']) !== undefined;
  // The slash keeps a path from passing for a name in somebody's account.
  return access.facts(isCopy ? 'COPY' : method, path.startsWith('/') ? path : `/${path}`);
}

/** `thrown` is the fault that ended the request, and says whether the reply had begun by then. */
export function failureOf(
  { access }: HttpRequest,
  { status, sent, isAbandoned }: Response,
  reply: HttpReply | undefined,
  thrown: { fault: StoreError; isCut: boolean } | undefined,
): RequestFailure | undefined {
  if (thrown) return { status: thrown.fault.status, cause: thrown.fault.message, isCut: thrown.isCut };
  if (access.failure) return access.failure;
  if (status >= 400)
    return { status, cause: reply?.cause ?? STATUS_CODES[status] ?? 'The request was refused' };
  if (!isAbandoned) return undefined;
  return { status: 499, cause: `The client went away or stopped reading after ${sent} bytes.`, isCut: true };
}
