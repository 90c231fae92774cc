import type { PutResult, Upload } from '#objects';
import type { ObjectName } from '#protocol';
import type { Permit } from './caller.js';
import { discardedUpload } from './multipart/endings.js';

/** The gateway's only call of `objects.put`. It writes the very name that it is given, and checks no limit or quota. */
export async function writeObject(permit: Permit, name: ObjectName, upload: Upload): Promise<PutResult> {
  const result = await permit.objects.put(permit.txn, name, upload);
  const discarded = discardedUpload(result.replaced, result.info);
  if (discarded) permit.uploadEnded(discarded, 'discarded');
  return result;
}
