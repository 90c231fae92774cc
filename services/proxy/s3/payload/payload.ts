// The bodies of S3 requests. Their framing is removed, and their signatures and checksums are checked as they stream.
import { createHash, hash } from 'node:crypto';
import { type Body, capped, collect } from '#gateway';
import type { S3Call } from '../call.js';
import { invalidArgument, notImplemented, S3Error } from '../errors.js';
import {
  type Algorithm,
  badChecksum,
  checkedChecksum,
  type Checksum,
  CHECKSUM_HEADERS,
  checksumIn,
  headerOf,
  isBase64Of,
  parseAlgorithm,
  startChecksum,
} from './checksums.js';
import { ChunkDecoder } from './chunks.js';
import { malformed, parseXml, type XmlElement } from './parse-xml.js';

/** The limit on bodies that list parts or keys. */
export const MAX_LIST_XML_BYTES = 4 * 2 ** 20;
const MAX_XML_BYTES = 64 * 1024;

const CHUNKED_FORMS = new Map([
  ['STREAMING-UNSIGNED-PAYLOAD-TRAILER', { signed: false, trailer: true }],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD', { signed: true, trailer: false }],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER', { signed: true, trailer: true }],
]);

/** Data on its way into the store. */
export interface Payload {
  /** The body throws at its end, and so stores nothing, unless every signature and checksum holds. */
  body: Body;
  size: number | undefined;
  /** The MD5 that the object store must find, in hexadecimal. */
  md5: string | undefined;
  /** Known once the body has ended. */
  checksum?: Checksum;
}

interface Checks {
  sha256?: string;
  decoder?: ChunkDecoder;
  algorithm?: Algorithm;
  /** The checksum's value, or where it follows the data. */
  expected?: string;
  trailer?: string;
}

async function* checkedChunks(
  body: Payload['body'],
  checks: Checks,
  found: (checksum: NonNullable<Payload['checksum']>) => void,
): AsyncGenerator<Uint8Array, void> {
  const { sha256, decoder, algorithm, trailer } = checks;
  const whole = sha256 ? createHash('sha256') : undefined;
  const hasher = algorithm && (await startChecksum(algorithm));
  for await (const chunk of body) {
    whole?.update(chunk);
    for (const piece of decoder?.feed(chunk) ?? [chunk]) {
      hasher?.update(piece);
      yield piece;
    }
  }
  if (whole && whole.digest('hex') !== sha256) throw new S3Error('XAmzContentSHA256Mismatch');
  const expected = decoder?.end(trailer) ?? checks.expected;
  if (!algorithm || !hasher) return;
  const value = hasher.digest().toString('base64');
  if (expected !== undefined && checkedChecksum(algorithm, expected).value !== value)
    throw badChecksum(algorithm);
  found({ algorithm, value });
}

/** A body with nothing to check or compute is passed on as it is. */
export function checkedPayload(source: Payload, checks: Checks): Payload {
  if (!checks.sha256 && !checks.decoder && !checks.algorithm) return source;
  const body = checkedChunks(source.body, checks, (checksum) => (payload.checksum = checksum));
  const payload: Payload = { ...source, body };
  return payload;
}

function framingOf({ headers, signer, request }: S3Call): Checks & { size: number | undefined } {
  const form = headers['x-amz-content-sha256'] ?? 'UNSIGNED-PAYLOAD';
  const trailer = headers['x-amz-trailer']?.toLowerCase();
  const chunked = CHUNKED_FORMS.get(form);
  if (trailer && !chunked?.trailer)
    throw new S3Error('InvalidRequest', 'x-amz-trailer needs an x-amz-content-sha256 that ends in -TRAILER.');
  if (!chunked) {
    const isUnsigned = form === 'UNSIGNED-PAYLOAD';
    if (!isUnsigned && !/^[0-9a-f]{64}$/i.test(form))
      throw invalidArgument(
        'x-amz-content-sha256',
        'must be a SHA-256, UNSIGNED-PAYLOAD or a STREAMING- form',
      );
    // Otherwise the framing would be stored as data.
    if (headers['x-amz-decoded-content-length'] && headers['content-encoding']?.includes('aws-chunked'))
      throw invalidArgument('x-amz-content-sha256', 'must be a STREAMING- form for an aws-chunked body');
    return { size: request.contentLength, sha256: isUnsigned ? undefined : form.toLowerCase() };
  }
  const length = headers['x-amz-decoded-content-length'] ?? '';
  if (!/^\d+$/.test(length))
    throw new S3Error('MissingContentLength', 'An aws-chunked body needs x-amz-decoded-content-length.');
  const chain = chunked.signed ? signer?.chain() : undefined;
  if (chunked.signed && !chain)
    throw new S3Error('InvalidRequest', 'Signed chunks need Signature Version 4.');
  return { size: Number(length), decoder: new ChunkDecoder(Number(length), chain), trailer };
}

/** The checksum that the client gives or announces for the body. */
function announcedIn({ headers, request }: S3Call, trailer: string | undefined): Checks {
  const given = checksumIn(headers);
  const trailing = trailer ? CHECKSUM_HEADERS.get(trailer) : undefined;
  if (trailer && !trailing) throw notImplemented(`the trailer ${trailer}`);
  const named = parseAlgorithm(headers['x-amz-sdk-checksum-algorithm']);
  const algorithm = given?.algorithm ?? trailing ?? named;
  if ((given && trailing) || (named && named !== algorithm))
    throw new S3Error('InvalidRequest', 'A request takes a single checksum, of the algorithm that it names.');
  // Presigning without a body, SDKs put the CRC-32 of no bytes into the URL. It says nothing of the upload.
  const isPlaceholder = given?.value === 'AAAAAA==' && !request.headers[headerOf(given.algorithm)];
  return { algorithm, expected: isPlaceholder ? undefined : given?.value };
}

function contentMd5({ headers }: S3Call): string | undefined {
  const header = headers['content-md5'];
  if (header !== undefined && !isBase64Of(16, header)) throw new S3Error('InvalidDigest');
  return header && Buffer.from(header, 'base64').toString('hex');
}

function payloadOf(call: S3Call, checksumOf: (trailer: string | undefined) => Checks): Payload {
  const { size, ...framing } = framingOf(call);
  const source = { body: call.request.body, size, md5: contentMd5(call) };
  return checkedPayload(source, { ...framing, ...checksumOf(framing.trailer) });
}

/** The body of PutObject or UploadPart. Its checksum is of the `required` algorithm, if there is one. */
export function dataPayload(call: S3Call, required?: Algorithm): Payload {
  const { contentLength, chunked } = call.request;
  if (contentLength === undefined && !chunked) throw new S3Error('MissingContentLength');
  return payloadOf(call, (trailer) => {
    const { algorithm = required, expected } = announcedIn(call, trailer);
    if (required && algorithm !== required)
      throw new S3Error('InvalidRequest', `This upload takes ${required} checksums, not ${algorithm}.`);
    return { algorithm, expected };
  });
}

interface DocumentOptions {
  limit: number;
  tooLong: () => S3Error;
  /** In CompleteMultipartUpload, the checksum headers do not describe the body. */
  checksumIsOfObject?: boolean;
}

/** The whole of a small body. */
export async function readDocument(
  call: S3Call,
  { limit, tooLong, checksumIsOfObject }: DocumentOptions,
): Promise<Buffer> {
  const {
    body,
    size = 0,
    md5,
  } = payloadOf(call, (trailer) => (checksumIsOfObject ? {} : announcedIn(call, trailer)));
  if (size > limit) throw tooLong();
  const bytes = await collect(capped(body, limit, tooLong));
  if (md5 !== undefined && md5 !== hash('md5', bytes)) throw new S3Error('BadDigest');
  return bytes;
}

/** Undefined for an empty body. */
export async function readXml(
  call: S3Call,
  root: string,
  { limit = MAX_XML_BYTES, checksumIsOfObject = false } = {},
): Promise<XmlElement | undefined> {
  const tooLong = (): S3Error =>
    new S3Error(
      root === 'Delete' ? 'MalformedXML' : 'MaxMessageLengthExceeded',
      `This call takes at most ${limit} bytes.`,
    );
  const bytes = await readDocument(call, { limit, tooLong, checksumIsOfObject });
  return bytes.length > 0 ? parseXml(bytes, root) : undefined;
}

/** Like `readXml`, for a call that needs its document. */
export async function requireXml(
  call: S3Call,
  root: string,
  options?: { limit?: number },
): Promise<XmlElement> {
  const document = await readXml(call, root, options);
  if (!document) throw malformed(`the body is empty, and must be a <${root}>.`);
  return document;
}
