// What a reply says about encryption.
import { hash } from 'node:crypto';
import { type Encryption, KeyError, type StoredEncryption } from '#encryption';
import type { ReplyHeaders } from '../../http/types.js';
import { S3Error } from '../errors.js';
import { CUSTOMER_HEADERS, KEY_ID, METHOD } from './names.js';

export const customerKeyOf = (asked: Encryption | undefined): Uint8Array | undefined =>
  asked?.kind === 'customer' ? asked.key : undefined;

/** Nothing of a client's key is stored, so its MD5 is that of `customerKey`, which the gateway has accepted. */
export function encryptionHeaders(
  stored: StoredEncryption | undefined,
  customerKey: Uint8Array | undefined,
): ReplyHeaders {
  if (stored?.kind === 'root')
    return stored.isKms ? { [METHOD]: 'aws:kms', [KEY_ID]: stored.keyName } : { [METHOD]: 'AES256' };
  if (!stored || !customerKey) return {};
  return {
    [CUSTOMER_HEADERS.algorithm]: 'AES256',
    [CUSTOMER_HEADERS.md5]: hash('md5', customerKey, 'base64'),
  };
}

/** S3 answers a wrong key with 403 only on a read. For an upload, or for the source of a copy, it is a bad request. */
export function refuseOtherKey(error: unknown): never {
  const isWrong = error instanceof KeyError && error.reason === 'wrong-customer-key';
  throw isWrong ? new S3Error('InvalidRequest', `${error.message}.`) : error;
}
