import { type Encryption, encryptionOf } from '#encryption';
import { type Attributes, storeObject, type VersionedInfo } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import { storedAcl } from '../acl/upload.js';
import type { S3Call } from '../call.js';
import { customerKeyOf, encryptionHeaders } from '../encryption/reply.js';
import { encryptionAskedBy } from '../encryption/request.js';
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
  encryption: Encryption | undefined,
): Promise<VersionedInfo> {
  const upload = {
    body: payload.body,
    isBodyAtHand: call.headers.expect === undefined,
    size: payload.size,
    etag: payload.md5,
    contentType,
    condition: writeCondition(call.headers),
    lock: lockAskedBy(call),
    headers: { ...headers, ...(await storedAcl(call, call.headers)) },
    finish: () => ({ system: storedChecksum(payload.checksum) }),
  };
  return storeObject(call.caller, call.name, upload, { metadataChecked: true, encryption });
}

export async function putObject(call: S3Call): Promise<HttpReply> {
  const encryption = encryptionAskedBy(call);
  const payload = dataPayload(call);
  const info = await storePayload(call, payload, attributesIn(call.headers), encryption);
  return {
    status: 200,
    headers: {
      ETag: `"${info.etag}"`,
      ...checksumHeaders(payload.checksum),
      ...newObjectHeaders(call, info),
      ...encryptionHeaders(encryptionOf(info), customerKeyOf(encryption)),
    },
  };
}
