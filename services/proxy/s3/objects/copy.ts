import { encryptionOf } from '#encryption';
import {
  actionFor,
  type ByteSpan,
  type Content,
  encryptsByDefault,
  OBJECT_META,
  objectFact,
  openContent,
  pickHeaders,
  type VersionChoice,
  VersionError,
} from '#gateway';
import { MAX_OBJECT_BYTES } from '#objects';
import { type ObjectName, pathOf } from '#protocol';
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { customerKeyOf, encryptionHeaders, refuseOtherKey } from '../encryption/reply.js';
import { encryptionAskedBy, sourceKeyIn } from '../encryption/request.js';
import { invalidArgument, S3Error } from '../errors.js';
import { withKeepAlive } from '../keep-alive.js';
import { type Algorithm, checksumField, parseAlgorithm } from '../payload/checksums.js';
import { checkedPayload, type Payload } from '../payload/payload.js';
import { splitPath } from '../target.js';
import { xmlTime } from '../times.js';
import { newObjectHeaders } from '../version-headers.js';
import { fields, rootElement } from '../xml.js';
import { checksumOf, describedBy, STORED_HEADERS } from './attributes.js';
import { isWanted, preconditionFailed, validatorsOf } from './conditions.js';
import { lockAskedBy } from './lock.js';
import { storePayload } from './put.js';
import { parseTagging, storedTags, tagsOf } from './tags.js';

export const COPY_SOURCE = 'x-amz-copy-source';

interface CopySource extends VersionChoice {
  name: ObjectName;
}

/** Gives the reply's document, and may add to its headers. `versionId` is set if the client has named a version. */
type Copy = (source: Content, headers: ReplyHeaders, versionId: string | undefined) => Promise<string>;

async function sourceOf(call: S3Call): Promise<CopySource> {
  const { headers, request } = call;
  if (request.contentLength) throw new S3Error('InvalidRequest', 'A copy takes no body.');
  const [, path, versionId] = /^\/?([^?]*)(?:\?versionId=([^&]*))?$/s.exec(headers[COPY_SOURCE] ?? '') ?? [];
  if (path === undefined)
    throw invalidArgument(COPY_SOURCE, 'takes no parameter but versionId. Write a key\'s "?" as %3F');
  const { bucket, key } = splitPath(path.replace(/^%2F/i, ''));
  if (key === '') throw invalidArgument(COPY_SOURCE, 'must read BUCKET/KEY');
  const account = await call.accountOf(bucket);
  call.checkOwner('x-amz-source-expected-bucket-owner', account);
  return { name: { account, container: bucket, object: key }, versionId };
}

/** The usual refusal has the marker's id in its headers, where a client would take it for one of the copy's target. */
function refuseMarker(error: unknown): never {
  if (!(error instanceof VersionError) || !error.marker) throw error;
  throw error.reason === 'is-marker'
    ? new S3Error('InvalidRequest', 'The source of a copy cannot be a delete marker.')
    : new S3Error('NoSuchKey');
}

/** Runs `copy` with the source held open, once the client's right to it and conditions on it are checked. */
export function withCopySource(call: S3Call, copy: Copy): Promise<HttpReply> {
  const customerKey = sourceKeyIn(call);
  return withKeepAlive(call, async (headers) => {
    const { name, versionId } = await sourceOf(call);
    const source = await openContent(call.caller, name, { versionId, customerKey })
      .catch(refuseMarker)
      .catch(refuseOtherKey);
    try {
      if (!isWanted(call.headers, validatorsOf(call, source), `${COPY_SOURCE}-`))
        throw preconditionFailed(`${COPY_SOURCE}-If-None-Match or -If-Modified-Since`);
      if (source.info.versionId) headers[`${COPY_SOURCE}-version-id`] = source.info.versionId;
      return await copy(source, headers, versionId);
    } finally {
      source.close();
    }
  });
}

export function copiedPayload(source: Content, algorithm: Algorithm | undefined, span?: ByteSpan): Payload {
  const { start, end } = span ?? { start: 0, end: source.size };
  if (end - start > MAX_OBJECT_BYTES)
    throw new S3Error('InvalidRequest', 'One copy takes at most 5 GiB. Copy the object in parts.');
  // The ETag of an object under its client's own key is no MD5.
  const hasMd5 = source.kind === 'plain' && encryptionOf(source.info)?.kind !== 'customer';
  const md5 = hasMd5 && !span ? source.etag : undefined;
  return checkedPayload({ body: source.read(start, end), size: end - start, md5 }, { algorithm });
}

function replaces({ headers }: S3Call, directive: string): boolean {
  const value = headers[directive] || 'COPY';
  if (value !== 'COPY' && value !== 'REPLACE') throw invalidArgument(directive, 'must be COPY or REPLACE');
  return value === 'REPLACE';
}

export function copyObject(call: S3Call): Promise<HttpReply> {
  const described = replaces(call, 'x-amz-metadata-directive') ? describedBy(call.headers) : undefined;
  const tags = replaces(call, 'x-amz-tagging-directive')
    ? parseTagging(call.headers['x-amz-tagging'])
    : undefined;
  const algorithm = parseAlgorithm(call.headers['x-amz-checksum-algorithm']);
  const encryption = encryptionAskedBy(call);
  const changes =
    described ??
    tags ??
    algorithm ??
    lockAskedBy(call) ??
    encryption ??
    sourceKeyIn(call) ??
    call.headers['x-amz-storage-class'];
  return withCopySource(call, async (source, replyHeaders, versionId) => {
    const { info } = source;
    // Copying a version onto its own key is how clients make it the latest again.
    const restores = versionId !== undefined && info.versionId !== undefined;
    if (
      !changes &&
      !restores &&
      pathOf(info.name) === pathOf(call.name) &&
      !(await encryptsByDefault(call.caller, call.name))
    )
      throw new S3Error(
        'InvalidRequest',
        'A copy onto itself must name a version, or change the metadata, tags, checksum, encryption or storage class.',
      );
    const { contentType, headers } = described ?? {
      contentType: info.contentType,
      headers: pickHeaders(info.headers, (name) => name.startsWith(OBJECT_META) || STORED_HEADERS.has(name)),
    };
    if (!tags && tagsOf(info).length > 0)
      await call.caller.authorize(actionFor('s3:GetObjectTagging', versionId), info.name, {
        object: objectFact(info),
        versionId,
      });
    const payload = copiedPayload(source, algorithm ?? checksumOf(info)?.algorithm);
    const attributes = { contentType, headers: { ...headers, ...storedTags(tags ?? tagsOf(info)) } };
    const stored = await storePayload(call, payload, attributes, encryption);
    Object.assign(
      replyHeaders,
      newObjectHeaders(call, stored),
      encryptionHeaders(encryptionOf(stored), customerKeyOf(encryption)),
    );
    const result = {
      LastModified: xmlTime(call, stored.version),
      ETag: `"${stored.etag}"`,
      ...checksumField(payload.checksum),
    };
    return rootElement('CopyObjectResult', fields(result));
  });
}
