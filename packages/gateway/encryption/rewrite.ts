// Encrypts an object, a version or an open upload that is stored already. The core's `ObjectRewrite` keeps each step behind
// every client's write. This file chooses the steps from what the devices hold, so it finishes whatever a crash has left.
import { bucketOfParts, type ContainerName } from '#catalog';
import { type Encryption, isEncrypted, type WrappingKey } from '#encryption';
import { type ObjectInfo, ObjectRewrite } from '#objects';
import { isFault, type ObjectName, pathOf, StoreError } from '#protocol';
import { sleep } from '#runtime';
import { lookUpBucket } from '../buckets/lookup.js';
import { defaultEncryptionIn } from '../buckets/settings.js';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { readManifest, splitSegmentName, staticSummary } from '../manifest.js';
import { parsePartName, type UploadName, uploadOf } from '../multipart/layout.js';
import { PartStore } from '../multipart/part-store.js';
import { clientNameOf } from '../versions/names.js';
import { fieldsOf, targetOfPointer } from '../versions/record.js';
import { isLockInForce } from '../versions/settings.js';
import { keyForWriting } from './keys.js';
import {
  encryptedFormOf,
  hasPlainMetadata,
  isRecordPlain,
  type PlainRecord,
  type RecordKind,
  withSealedMetadata,
} from './rewrite-form.js';
import type { StoredItem } from './rewrite-listing.js';

/** An object takes up to three lookups. The others are for starting again when someone else has changed it. */
const MAX_ROUNDS = 8;
const RIVAL_PAUSE_MS = 200;
const CURRENT_KEY: Encryption = { kind: 'root', isKms: false };

/** Of the outcomes of an item's pieces, the first in this list is the item's. */
const OUTCOMES = [
  /** It was deleted after it was listed, or has moved to where the listing comes later. */
  'gone',
  /** A lock is in force, so it stays plain. */
  'locked',
  /** It is encrypted, but a device still holds an earlier form, which repair will remove, or a primary does not answer. */
  'lingering',
  /** An upload that was begun plain. What it has so far is encrypted, but its further parts and its manifest will not be. */
  'open',
  'encrypted',
  /** It was encrypted already. */
  'unchanged',
] as const;
export type EncryptOutcome = (typeof OUTCOMES)[number];

const overall = (...outcomes: EncryptOutcome[]): EncryptOutcome =>
  OUTCOMES.find((outcome) => outcomes.includes(outcome)) ?? 'unchanged';

/** The functions that return a promise set the pace, and may throw a `StoreError` to stop. */
export interface EncryptOptions {
  dryRun?: boolean;
  beforeLookup(): Promise<void>;
  beforeWrite(): Promise<void>;
  beforeBytes(count: number): Promise<void>;
  /** Hears of the size of each object or part whose bytes were encrypted, or would be. */
  replaced(bytes: number): void;
}

/** One name that the devices know. A part has the upload that it belongs to. */
interface Piece {
  stored: ObjectName;
  kind: RecordKind;
  upload?: UploadName;
}

/** `last` is the object as the last lookup found it. */
type Ending = { outcome: EncryptOutcome; last?: ObjectRewrite };
type Step = { outcome: EncryptOutcome; isLast: boolean };

/** What a write to the bucket gets that asks for no encryption. Undefined if that write stays plain. */
export async function encryptionOfNewWrites(
  caller: GatewayCaller,
  bucket: ContainerName,
): Promise<Encryption | undefined> {
  const permit = await admit(caller, 'apus:Maintain', bucket);
  return defaultEncryptionIn(await lookUpBucket(permit, permit.txn, bucket), permit.keyring);
}

/** The root key that `encryptStored` takes in this bucket now. It throws if this process does not have it. */
export async function keyForRewrites(caller: GatewayCaller, bucket: ContainerName): Promise<WrappingKey> {
  const wanted = (await encryptionOfNewWrites(caller, bucket)) ?? CURRENT_KEY;
  return keyForWriting(await admit(caller, 'apus:Maintain', bucket), wanted);
}

class ItemEncryption {
  readonly #parts: PartStore;

  constructor(
    private readonly permit: Permit,
    /** The bucket and the key that the client knows. */
    private readonly name: ObjectName,
    private readonly options: EncryptOptions,
  ) {
    this.#parts = new PartStore(permit, name);
  }

  async ofUpload(upload: UploadName, marker: ObjectName): Promise<EncryptOutcome> {
    const own = await this.ofPiece({ stored: marker, kind: 'marker' });
    if (!own.last || isEncrypted(own.last.record)) return own.outcome;
    let outcome = overall('open', own.outcome);
    for await (const { name } of this.#parts.contents(upload.id)) {
      if (!parsePartName(name)) continue;
      const part = await this.ofPiece({ stored: this.#parts.nameOf(name), kind: 'part', upload });
      if (part.outcome === 'locked') return 'locked';
      // The part clean-up frees the copies that no manifest names.
      if (part.outcome !== 'gone') outcome = overall(outcome, part.outcome);
    }
    return outcome;
  }

  async ofPiece(piece: Piece): Promise<Ending> {
    const { core, catalog, context, txn } = this.permit;
    const { stored } = piece;
    let outcome: EncryptOutcome = 'unchanged';
    for (let round = 1; round <= MAX_ROUNDS; round++) {
      try {
        await this.options.beforeLookup();
        const object = await ObjectRewrite.of(core.begin(txn, stored), catalog, stored);
        if (!object || targetOfPointer(object.info) || fieldsOf(object.info).isMarker)
          return { outcome: 'gone' };
        const step = await this.#takeStep(object, piece);
        outcome = overall(outcome, step.outcome);
        if (step.isLast) return { outcome, last: object };
      } catch (error) {
        if (isFault(error, 'locked', 'precondition-failed')) return { outcome: 'locked' };
        if (isFault(error, 'no-container')) return { outcome: 'gone' };
        if (!isFault(error, 'contended')) throw error;
        await sleep(context.clock, Math.ceil(context.random.fraction() * RIVAL_PAUSE_MS * round));
      }
    }
    throw new StoreError('contended', pathOf(this.name));
  }

  /** Replaces the archives, or else the `.meta` file, or else finishes what is left of the step before. */
  async #takeStep(object: ObjectRewrite, piece: Piece): Promise<Step> {
    const { permit, name, options } = this;
    const { record, meta, info } = object;
    const isPlain = isRecordPlain(record, piece.kind);
    const plainPost = meta && hasPlainMetadata(meta.headers) ? meta : undefined;
    if (!isPlain && !plainPost) return this.#finish(object);

    const notBefore = await this.#expectUnlocked(info, piece.upload);
    const upload = isEncrypted(record) ? undefined : uploadOf(info);
    const ofParts = upload && (await this.#ofManifest(object, upload));
    if (!options.dryRun) {
      await options.beforeWrite();
      const key = await keyForRewrites(permit.caller, name);
      if (isPlain) {
        const plain = { name, kind: piece.kind, record, manifest: ofParts?.manifest };
        await object.replaceArchives(async (stored) => ({
          ...(await encryptedFormOf(permit.context, key, { ...plain, body: this.#paced(stored) })),
          notBefore,
          beforeCommit: async () => void (await this.#expectUnlocked(info, piece.upload)),
        }));
      } else if (plainPost)
        await object.replacePost(
          plainPost,
          withSealedMetadata(key, name, plainPost.headers, permit.context.random),
        );
    }
    if (!isEncrypted(record) && !upload) options.replaced(info.size);
    return { outcome: 'encrypted', isLast: !!options.dryRun };
  }

  /** The object is encrypted. A run that was cut short may have left its last step unfinished, and its row behind. */
  async #finish(object: ObjectRewrite): Promise<Step> {
    if (!this.options.dryRun) {
      if (await object.finishSteps()) return { outcome: 'encrypted', isLast: false };
      await object.relist();
    }
    const upload = uploadOf(object.info);
    const ofParts = upload ? (await this.#ofManifest(object, upload)).outcome : 'unchanged';
    return { outcome: (await object.mayHoldOldForm()) ? 'lingering' : ofParts, isLast: true };
  }

  /**
   * Encrypts the parts that this very manifest names. An encrypted manifest refuses a plain part, so it must not be written
   * while the loss of a device could make a part plain again.
   */
  async #ofManifest(
    object: ObjectRewrite,
    upload: UploadName,
  ): Promise<{ outcome: EncryptOutcome; manifest: PlainRecord['manifest'] }> {
    const segments = await object.withOpen(readManifest);
    let outcome: EncryptOutcome = 'unchanged';
    for (const segment of segments) {
      if (!('name' in segment)) continue;
      const stored = this.#parts.nameOf(splitSegmentName(segment.name).object);
      const { outcome: ofPart, last } = await this.ofPiece({ stored, kind: 'part', upload });
      if (ofPart === 'locked') throw new StoreError('locked', pathOf(this.name));
      if (!last) {
        await object.expectUnchanged();
        throw new StoreError('conflict', `A part of ${pathOf(this.name)} is missing`);
      }
      if (!this.options.dryRun && !isEncrypted(object.record) && !last.isOnEveryPrimary)
        throw new StoreError('unavailable', `A part of ${pathOf(this.name)}`);
      outcome = overall(outcome, ofPart);
    }
    return { outcome, manifest: { segments, etag: staticSummary(object.info)?.etag ?? '' } };
  }

  /**
   * Devices guard the lock of a version themselves, but know nothing of the parts that it covers. So this gives the end of
   * the retention, for them to check by their own clocks.
   */
  async #expectUnlocked(info: ObjectInfo, upload: UploadName | undefined): Promise<number | undefined> {
    const { lock } = (upload && (await this.#parts.completed(upload))) ?? info;
    if (isLockInForce(lock, this.permit.context.clock.now()))
      throw new StoreError('locked', pathOf(this.name));
    return lock && Math.max(lock.compliance, lock.governance);
  }

  async *#paced(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of chunks) {
      await this.options.beforeBytes(chunk.length);
      yield chunk;
    }
  }
}

/** It fires no event, and changes nothing that a client is shown but how the item is encrypted. It may be repeated. */
export async function encryptStored(
  caller: GatewayCaller,
  { stored, key, uploadId }: StoredItem,
  options: EncryptOptions,
): Promise<EncryptOutcome> {
  const { account, container } = bucketOfParts(stored) ?? clientNameOf(stored);
  const name = { account, container, object: key };
  const encryption = new ItemEncryption(await admit(caller, 'apus:Maintain', name), name, options);
  if (uploadId !== undefined) return encryption.ofUpload({ ...name, id: uploadId }, stored);
  return (await encryption.ofPiece({ stored, kind: 'object' })).outcome;
}
