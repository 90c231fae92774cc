import { type ByteSpan, type Content, OBJECT_META, objectFact, openContent, pickHeaders } from '#gateway';
import { MAX_OBJECT_BYTES } from '#objects';
import { type ObjectName, pathOf } from '#protocol';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { invalidArgument, notImplemented, S3Error } from '../errors.js';
import { withKeepAlive } from '../keep-alive.js';
import { type Algorithm, checksumField, parseAlgorithm } from '../payload/checksums.js';
import { checkedPayload, type Payload } from '../payload/payload.js';
import { splitPath } from '../target.js';
import { xmlTime } from '../times.js';
import { fields, rootElement } from '../xml.js';
import { checksumOf, describedBy, STORED_HEADERS } from './attributes.js';
import { isWanted, preconditionFailed, validatorsOf } from './conditions.js';
import { storePayload } from './put.js';
import { parseTagging, storedTags, tagsOf } from './tags.js';

export const COPY_SOURCE = 'x-amz-copy-source';

async function sourceOf(call: S3Call): Promise<ObjectName> {
  const { headers, request } = call;
  if (request.contentLength) throw new S3Error('InvalidRequest', 'A copy takes no body.');
  const [, path = '', query = 'versionId=null'] =
    /^\/?([^?]*)(?:\?(.*))?$/s.exec(headers[COPY_SOURCE] ?? '') ?? [];
  if (!/^versionId=[^&]*$/.test(query))
    throw invalidArgument(COPY_SOURCE, 'takes no parameter but versionId. Write a key\'s "?" as %3F');
  if (query !== 'versionId=null') throw notImplemented('versions of objects');
  const { bucket, key } = splitPath(path.replace(/^%2F/i, ''));
  if (key === '') throw invalidArgument(COPY_SOURCE, 'must read BUCKET/KEY');
  const account = await call.accountOf(bucket);
  call.checkOwner('x-amz-source-expected-bucket-owner', account);
  return { account, container: bucket, object: key };
}

/** Runs `copy` with the source held open, once the client's right to it and conditions on it are checked. */
export function withCopySource(call: S3Call, copy: (source: Content) => Promise<string>): Promise<HttpReply> {
  return withKeepAlive(call, async () => {
    const source = await openContent(call.caller, await sourceOf(call));
    try {
      if (!isWanted(call.headers, validatorsOf(call, source), `${COPY_SOURCE}-`))
        throw preconditionFailed(`${COPY_SOURCE}-If-None-Match or -If-Modified-Since`);
      return await copy(source);
    } finally {
      source.close();
    }
  });
}

export function copiedPayload(source: Content, algorithm: Algorithm | undefined, span?: ByteSpan): Payload {
  const { start, end } = span ?? { start: 0, end: source.size };
  if (end - start > MAX_OBJECT_BYTES)
    throw new S3Error('InvalidRequest', 'One copy takes at most 5 GiB. Copy the object in parts.');
  const md5 = source.kind === 'plain' && !span ? source.etag : undefined;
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
  return withCopySource(call, async (source) => {
    const { info } = source;
    const changes = described ?? tags ?? algorithm ?? call.headers['x-amz-storage-class'];
    if (!changes && pathOf(info.name) === pathOf(call.name))
      throw new S3Error(
        'InvalidRequest',
        'A copy onto itself must change the metadata, tags, checksum or storage class.',
      );
    const { contentType, headers } = described ?? {
      contentType: info.contentType,
      headers: pickHeaders(info.headers, (name) => name.startsWith(OBJECT_META) || STORED_HEADERS.has(name)),
    };
    if (!tags && tagsOf(info).length > 0)
      await call.caller.authorize('s3:GetObjectTagging', info.name, { object: objectFact(info) });
    const payload = copiedPayload(source, algorithm ?? checksumOf(info)?.algorithm);
    const { etag, version } = await storePayload(call, payload, {
      contentType,
      headers: { ...headers, ...storedTags(tags ?? tagsOf(info)) },
    });
    const result = {
      LastModified: xmlTime(call, version),
      ETag: `"${etag}"`,
      ...checksumField(payload.checksum),
    };
    return rootElement('CopyObjectResult', fields(result));
  });
}
