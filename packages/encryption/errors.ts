import { type FaultCode, StoreError } from '#protocol';

const REASONS = {
  'missing-key': ['no-key', 'This host does not have the root key KEY'],
  'wrong-key': ['no-key', 'The root key KEY on this host is not the one that the store knows by that name'],
  'no-current-key': ['no-key', 'The write must be encrypted, and this host has no root key for new objects'],
  'unknown-key': ['bad-request', 'The store has no root key KEY'],
  'customer-key-needed': [
    'bad-request',
    "The object is encrypted with its client's own key (SSE-C), so it takes an S3 request with that key",
  ],
  'wrong-customer-key': [
    'forbidden',
    'The key in the request is not the one that the object is encrypted with',
  ],
  'customer-key-unexpected': [
    'bad-request',
    "The request has a key, but the object is not encrypted with a client's own key",
  ],
} as const satisfies Record<string, [FaultCode, string]>;

export type KeyErrorReason = keyof typeof REASONS;

/** A key is missing or wrong. A front end that does not know this class can go by its `code` and its message. */
export class KeyError extends StoreError {
  /** `more` is a further sentence for the operator, without its full stop. It must hold no secret. */
  constructor(
    readonly reason: KeyErrorReason,
    readonly keyName?: string,
    more?: string,
  ) {
    const [code, template] = REASONS[reason];
    const why = template.replace('KEY', () => JSON.stringify(keyName ?? ''));
    super(code, more === undefined ? why : `${why}. ${more}`);
    this.message = this.detail;
  }
}

/** The key is right, so the stored bytes are not those that were written, or they belong to another object. */
export function notAuthentic(what: string): StoreError {
  return new StoreError('corrupt', `${what} failed authentication`);
}
