import { type Attributes, storeObject, type VersionedInfo } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import { storedAcl } from '../acl/upload.js';
import type { S3Call } from '../call.js';
import { checksumHeaders } from '../payload/checksums.js';
import { dataPayload, type Payload } from '../payload/payload.js';
import { newObjectHeaders } from '../version-headers.js';
import { attributesIn, storedChecksum } from './attributes.js';
import { writeCondition } from './conditions.js';
import { lockAskedBy } from './lock.js';

export async function storePayload(
  call: S3Call,
  payload: Payload,
  { contentType, headers }: Attributes,
): Promise<VersionedInfo> {
  const upload = {
    body: payload.body,
    size: payload.size,
    etag: payload.md5,
    contentType,
    condition: writeCondition(call.headers),
    lock: lockAskedBy(call),
    headers: { ...headers, ...(await storedAcl(call, call.headers)) },
    finish: () => ({ system: storedChecksum(payload.checksum) }),
  };
  return storeObject(call.caller, call.name, upload, { metadataChecked: true });
}

export async function putObject(call: S3Call): Promise<HttpReply> {
  const payload = dataPayload(call);
  const info = await storePayload(call, payload, attributesIn(call.headers));
  return {
    status: 200,
    headers: {
      ETag: `"${info.etag}"`,
      ...checksumHeaders(payload.checksum),
      ...newObjectHeaders(call, info),
    },
  };
}
