// Seals the metadata that a POST brings. Which key that takes is known only once the object has been looked up, inside
// a function that cannot wait. So the POST stops there, before it has written anything, and runs again with the key.
import {
  type Encryption,
  encryptionOf,
  parseEnvelope,
  SEALED_METADATA,
  type StoredEncryption,
  type WrappingKey,
} from '#encryption';
import { type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import type { VersionedInfo } from '../versions/types.js';
import { isUserMetadata, openHeaders, sealHeaders } from './fields.js';
import { keyForWriting, keyOfStored, type KeySource } from './keys.js';

/** An object needs two keys at most, but it may be replaced between the attempts. */
const MAX_ATTEMPTS = 6;

class KeyWanted extends Error {
  constructor(readonly load: () => Promise<unknown>) {
    super('The POST needs a key that it has not loaded.');
  }
}

/** One POST's keys. `open` and `seal` are for the change that `run` applies. */
export class PostSealer {
  readonly #keys = new Map<string, WrappingKey>();

  /** `byDefault` is what a PUT to this name would get. It applies to the metadata of a plain object. */
  constructor(
    private readonly source: KeySource,
    private readonly name: ObjectName,
    private readonly byDefault: Encryption | undefined,
  ) {}

  async run(post: () => Promise<VersionedInfo>): Promise<VersionedInfo> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      try {
        return this.open(await post());
      } catch (error) {
        if (!(error instanceof KeyWanted)) throw error;
        await error.load();
      }
    }
    throw new StoreError('busy', `${pathOf(this.name)}, which keeps being replaced`);
  }

  /** The object with its user's metadata. It refuses one that is under a client's own key, since a POST has none. */
  open(stored: VersionedInfo): VersionedInfo {
    const ofBytes = encryptionOf(stored);
    if (ofBytes) this.#keyOf(ofBytes);
    const sealed = stored.headers[SEALED_METADATA];
    if (sealed === undefined) return stored;
    const envelope = parseEnvelope(sealed);
    const { secret } = this.#keyOf(envelope.encryption);
    return { ...stored, headers: openHeaders(envelope, secret, this.name, stored.headers) };
  }

  /** It keeps to a key that the object needs anyway, where there is one. */
  seal(stored: VersionedInfo, headers: Metadata): Metadata {
    if (!Object.keys(headers).some(isUserMetadata)) return headers;
    const { source, byDefault } = this;
    const sealed = stored.headers[SEALED_METADATA];
    const kept =
      encryptionOf(stored) ?? (sealed === undefined ? undefined : parseEnvelope(sealed).encryption);
    const key = kept
      ? this.#keyOf(kept)
      : byDefault && this.#loaded('default', () => keyForWriting(source, byDefault));
    if (!key) return headers;
    // The POST's result is opened too, and must not want a key after the write.
    this.#keys.set(idOf(key.encryption), key);
    return sealHeaders(key, this.name, headers, source.context.random);
  }

  #keyOf(encryption: StoredEncryption): WrappingKey {
    return this.#loaded(idOf(encryption), () => keyOfStored(this.source, encryption, undefined));
  }

  #loaded(id: string, load: () => Promise<WrappingKey>): WrappingKey {
    const key = this.#keys.get(id);
    if (!key) throw new KeyWanted(async () => this.#keys.set(id, await load()));
    return key;
  }
}

const idOf = (encryption: StoredEncryption): string =>
  encryption.kind === 'root'
    ? `${encryption.keyId} ${encryption.isKms} ${encryption.keyName}`
    : encryption.kind;
