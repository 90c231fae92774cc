// Reads the encryption that a request asks for. No error repeats a header's value, since a client that mixes up its
// settings may have put its key into any of them.
import { hash } from 'node:crypto';
import { type Encryption, KEY_BYTES } from '#encryption';
import { readable } from '#gateway';
import type { Headers, HttpRequest } from '../../http/types.js';
import { invalidArgument, notImplemented, S3Error } from '../errors.js';
import { isBase64Of } from '../payload/checksums.js';
import { CUSTOMER_HEADERS, type CustomerHeaders, KEY_ID, METHOD, SOURCE_CUSTOMER_HEADERS } from './names.js';

/** S3's limit on the id of a key. */
const MAX_KEY_ID_CHARACTERS = 2048;

interface Asking {
  headers: Headers;
  request: Pick<HttpRequest, 'secure'>;
}

function keyIn({ headers, request }: Asking, names: CustomerHeaders): Uint8Array | undefined {
  const [algorithm, text, md5] = [headers[names.algorithm], headers[names.key], headers[names.md5]];
  if (!algorithm && !text && !md5) return undefined;
  if (!request.secure)
    throw invalidArgument(
      names.key,
      'must be sent over a secure connection: HTTPS to Apus, or to a balancer that is among its --trusted-proxies',
    );
  if (!algorithm) throw invalidArgument(names.algorithm, 'must come with a key');
  if (algorithm !== 'AES256')
    throw new S3Error('InvalidEncryptionAlgorithmError', `${names.algorithm} must be AES256.`, {
      ArgumentName: names.algorithm,
    });
  if (!text) throw invalidArgument(names.key, 'is missing');
  if (!isBase64Of(KEY_BYTES, text)) throw invalidArgument(names.key, `must be ${KEY_BYTES} bytes in base64`);
  const key = Buffer.from(text, 'base64');
  if (md5 && md5 !== hash('md5', key, 'base64'))
    throw invalidArgument(names.md5, "must be the MD5 of the key's bytes, in base64");
  return key;
}

/** The client's key for an object or upload that exists. How that is encrypted was settled when it was made. */
export function customerKeyIn(call: Asking): Uint8Array | undefined {
  const misplaced = [METHOD, KEY_ID].find((name) => call.headers[name]);
  if (misplaced)
    throw invalidArgument(misplaced, 'is only for PutObject, CopyObject, CreateMultipartUpload and forms');
  return keyIn(call, CUSTOMER_HEADERS);
}

/** The client's key for the source of a copy. */
export function sourceKeyIn(call: Asking): Uint8Array | undefined {
  return keyIn(call, SOURCE_CUSTOMER_HEADERS);
}

/** What a method and a key's id ask for, in headers or in a bucket's default. `names` are what the client calls them. */
export function rootEncryption(
  method: string | undefined,
  keyId: string | undefined,
  names: { method: string; keyId: string },
): Encryption & { kind: 'root' } {
  if (method === 'aws:kms:dsse') throw notImplemented('dual-layer encryption (aws:kms:dsse)');
  const isKms = method === 'aws:kms';
  if (keyId && !isKms) throw invalidArgument(names.keyId, `needs aws:kms as the ${names.method}`);
  if (!isKms && method !== 'AES256') throw invalidArgument(names.method, 'must be AES256 or aws:kms');
  if (keyId && keyId.length > MAX_KEY_ID_CHARACTERS)
    throw invalidArgument(names.keyId, `has at most ${MAX_KEY_ID_CHARACTERS} characters`);
  return { kind: 'root', isKms, keyName: keyId || undefined };
}

/** How a new object or upload is to be encrypted. Undefined leaves that to its bucket and to the store. */
export function encryptionAskedBy(call: Asking): Encryption | undefined {
  const { [METHOD]: method, [KEY_ID]: keyId, [CUSTOMER_HEADERS.md5]: md5 } = call.headers;
  if (method || keyId) {
    if (Object.values(CUSTOMER_HEADERS).some((name) => call.headers[name]))
      throw invalidArgument(method ? METHOD : KEY_ID, "cannot be combined with a client's own key");
    return rootEncryption(method, keyId && readable(keyId), { method: METHOD, keyId: KEY_ID });
  }
  const key = keyIn(call, CUSTOMER_HEADERS);
  // A key that was damaged on its way only fails a read, but would make a new object unreadable for good.
  if (key && !md5) throw invalidArgument(CUSTOMER_HEADERS.md5, 'is missing');
  return key && { kind: 'customer', key };
}
