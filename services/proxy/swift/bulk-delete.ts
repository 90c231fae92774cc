import {
  type ByteString,
  capped,
  fromBytes,
  isClientText,
  MAX_CONTAINER_NAME_BYTES,
  percentDecode,
} from '#gateway';
import { MAX_OBJECT_NAME_BYTES } from '#objects';
import { StoreError } from '#protocol';
import type { HttpReply, HttpRequest } from '../http/types.js';
import { percentEncode } from '../shared/escape.js';
import { requireFraming, splitPath, type SwiftCall } from './call.js';
import { deletionReply } from './deletion.js';
import { SwiftError } from './replies.js';

export const MAX_DELETES_PER_REQUEST = 10_000;
/** The longest path with every byte percent-encoded, and its line's end. */
const MAX_LINE_BYTES = 3 * (MAX_CONTAINER_NAME_BYTES + MAX_OBJECT_NAME_BYTES + 2) + 2;

/** The whole list is read first, so that one which is too long deletes nothing. */
async function readPaths(http: HttpRequest): Promise<ByteString[]> {
  const tooMany = (): SwiftError =>
    new SwiftError(413, `Maximum Bulk Deletes: ${MAX_DELETES_PER_REQUEST} per request`);
  const lines: ByteString[] = [];
  let rest = '';
  for await (const chunk of capped(http.body, MAX_DELETES_PER_REQUEST * MAX_LINE_BYTES, tooMany)) {
    const pieces = (rest + Buffer.from(chunk).toString('latin1')).split('\n');
    if (pieces.some((piece) => piece.length > MAX_LINE_BYTES)) throw new SwiftError(400, 'Invalid File Name');
    rest = pieces.pop() ?? '';
    if (lines.length + pieces.length + (rest ? 1 : 0) > MAX_DELETES_PER_REQUEST) throw tooMany();
    lines.push(...pieces);
  }
  const paths = [...lines, rest].map((line) => line.replace(/^[ \t\r]+|(?<![ \t\r])[ \t\r]+$/g, ''));
  return paths.filter(Boolean).map(percentDecode);
}

/** `?bulk-delete`. Objects go first, so that their containers can follow. */
export function bulkDelete(call: SwiftCall, account: string): HttpReply {
  const { http } = call;
  if (!call.caller.principal) throw new StoreError('unauthorized', 'A bulk delete');
  return deletionReply(call, account, async (deletion) => {
    if (!(http.headers['content-type'] || 'text/plain').startsWith('text/plain')) {
      throw new SwiftError(406, 'The list must be text/plain.');
    }
    requireFraming(http);
    const objects: string[] = [];
    const containers: string[] = [];
    for (const bytes of await readPaths(http)) {
      const path = fromBytes(bytes);
      if (!isClientText(path)) deletion.failed(percentEncode(bytes), 412);
      else if (splitPath(path.replace(/^\/+/, ''))[1]) objects.push(path);
      else containers.push(path);
    }
    await deletion.remove(objects);
    await deletion.remove(containers);
  });
}
