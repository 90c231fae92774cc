// The names of S3's encryption headers.
export const METHOD = 'x-amz-server-side-encryption';
export const KEY_ID = `${METHOD}-aws-kms-key-id`;

/** The three headers that carry a client's own key (SSE-C). */
export type CustomerHeaders = Record<'algorithm' | 'key' | 'md5', string>;

function customerHeaders(prefix: string): CustomerHeaders {
  return { algorithm: `${prefix}-algorithm`, key: `${prefix}-key`, md5: `${prefix}-key-md5` };
}

export const CUSTOMER_HEADERS = customerHeaders(`${METHOD}-customer`);
export const SOURCE_CUSTOMER_HEADERS = customerHeaders('x-amz-copy-source-server-side-encryption-customer');

/** Those that every call on an object's data either acts on or refuses with a reason. */
export const ENCRYPTION_HEADERS = [METHOD, KEY_ID, ...Object.values(CUSTOMER_HEADERS)];
