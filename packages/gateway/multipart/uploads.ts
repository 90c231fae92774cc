// Multipart uploads, apart from their completion. None of this knows of HTTP or XML. Nothing here deletes a part:
// an upload that ends is reported, and the lifecycle service frees what it leaves unused.
import assert from 'node:assert';
import type { ContainerName } from '#catalog';
import type { Encryption, StoredEncryption } from '#encryption';
import { MAX_OBJECT_BYTES, type ObjectInfo } from '#objects';
import { type LockChange, type ObjectName, pathOf, StoreError, versionTime } from '#protocol';
import { sleep } from '#runtime';
import { requireFeature } from '#settings';
import { capped } from '../body.js';
import { lookUpBucket } from '../buckets/lookup.js';
import { encryptionIn } from '../buckets/settings.js';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { removeContainer } from '../containers.js';
import { type CustomerKeyOption, keyForWriting, lacksCustomerKey } from '../encryption/keys.js';
import { encryptMarker, keysForWritingTo, keysOfUpload } from '../encryption/multipart.js';
import { handleOf } from '../handle.js';
import { unlessMissing } from '../missing.js';
import { admitNewObject, objectFact } from '../object-access.js';
import { overQuota, roomLeft } from '../quotas.js';
import { asksForLock } from '../versions/settings.js';
import { UploadError } from './errors.js';
import { expectMayChange, initiatorOf } from './initiators.js';
import { LEVEL_2_ALGORITHMS, type MarkerRecord, MAX_PARTS, newUploadId, type UploadName } from './layout.js';
import {
  type Attributes,
  type OpenUpload,
  type Part,
  type PartSource,
  PartStore,
  partStoreFor,
} from './part-store.js';

const CLAIM_POLL_MS = 100;
/** The sweep ends any further uploads of a deleted bucket, once they count as abandoned. */
const MAX_UPLOADS_ENDED = 1000;

/**
 * `checksums` is kept for the front end, which computes and joins the parts' checksums. Whether and how the
 * object is encrypted is settled here, and holds for every part.
 */
export async function beginUpload(
  caller: GatewayCaller,
  name: ObjectName,
  { lock, encryption, ...attributes }: Attributes & { lock?: LockChange; encryption?: Encryption },
  checksums?: Required<Pick<MarkerRecord, 'algorithm' | 'type'>>,
): Promise<UploadName & { encryption?: StoredEncryption }> {
  const permit = await admitNewObject(caller, name, { ...attributes, lock }, 'prepare');
  // The Complete decides this for good. Asking now spares the client an upload that is bound to be refused.
  if (permit.decision.dependsOnObject) {
    const handle = await handleOf(permit, name, 'write');
    permit.enforce('s3:PutObject', { object: objectFact(await unlessMissing(handle.head())) });
  }
  const { clock, random } = permit.context;
  const metadata = permit.bucketMetadata ?? (await lookUpBucket(permit, permit.txn, name)).metadata;
  const wanted = encryptionIn({ metadata }, permit.keyring, encryption);
  const key = wanted && (await keyForWriting(permit, wanted));
  const { headers, system } = key
    ? encryptMarker(key, name, attributes.headers, random)
    : { ...attributes, system: {} };
  const store = new PartStore(permit, name);
  await store.prepare();
  const algorithm = LEVEL_2_ALGORITHMS.find((each) => each === checksums?.algorithm);
  if (algorithm)
    await requireFeature(permit.context, { name: `A multipart upload with ${algorithm}`, level: 2 });
  const upload = { ...name, id: newUploadId(clock.now(), random) };
  const objectLock = asksForLock(lock) && { objectLock: JSON.stringify(lock) };
  await store.open(
    upload,
    { ...initiatorOf(caller, name), ...checksums, ...objectLock },
    { contentType: attributes.contentType, headers, system },
  );
  return { ...upload, ...(key && { encryption: key.encryption }) };
}

async function findOpenUpload(
  permit: Permit,
  name: UploadName,
): Promise<{ store: PartStore; upload: OpenUpload }> {
  const store = await partStoreFor(permit, name);
  const upload = await store.marker(name);
  if (!upload) throw new UploadError('no-upload');
  return { store, upload };
}

/** Stores a part under a `number` from 1 to MAX_PARTS. `sourceFor` is called once the upload is known to be open. */
export async function storePart(
  caller: GatewayCaller,
  name: UploadName,
  number: number,
  sourceFor: (upload: OpenUpload) => PartSource,
  { customerKey }: CustomerKeyOption = {},
): Promise<ObjectInfo> {
  assert(
    Number.isInteger(number) && number >= 1 && number <= MAX_PARTS,
    'The front end has checked the number.',
  );
  const permit = await admit(caller, 's3:PutObject', name, {
    object: 'pending',
    written: 'pending',
    step: 'prepare',
  });
  const [{ store, upload }, room] = await Promise.all([findOpenUpload(permit, name), roomLeft(permit, name)]);
  expectMayChange(permit, upload);
  const keys = await keysForWritingTo(permit, upload, customerKey);
  const source = sourceFor(upload);
  const size = source.size ?? 0;
  if (size > MAX_OBJECT_BYTES) throw new UploadError('part-too-large');
  if (size > room) throw overQuota();
  const body = source.size === undefined ? capped(source.body, room, overQuota) : source.body;

  const info = await store.addPart(upload, number, { ...source, body }, keys);
  if (await store.marker(upload)) return info;
  // The part must not be deleted here, because the Complete that closed the upload may have chosen this very copy.
  permit.uploadEnded(upload, 'open');
  throw new UploadError('no-upload');
}

/**
 * Abort closes the marker and then reads the claim; Complete writes the claim and then reads the marker. So at
 * least one sees the other, with no lock. If a Complete got in first, Abort waits to tell the client who won.
 */
export async function abortUpload(caller: GatewayCaller, name: UploadName): Promise<void> {
  const permit = await admit(caller, 's3:AbortMultipartUpload', name, { object: 'absent' });
  const { clock } = permit.context;
  const { store, upload } = await findOpenUpload(permit, name);
  expectMayChange(permit, upload);
  const wasOpen = await store.close(upload);
  let claim = await store.claim(upload);
  permit.uploadEnded(upload, wasOpen && !claim ? 'unclaimed' : 'closed');

  const { settleMs } = permit.timing;
  const deadline = clock.elapsed() + settleMs;
  for (;;) {
    if (!wasOpen || (claim && (await store.completed(upload)))) throw new UploadError('no-upload');
    const isOver = claim?.state !== 'writing' || clock.now() > versionTime(claim.version) + settleMs;
    if (isOver || clock.elapsed() > deadline) return;
    await sleep(clock, CLAIM_POLL_MS);
    claim = await store.claim(upload);
  }
}

/** For lifecycle rules: aborts an upload if its devices agree that this time has come. It is `not-found` if it has ended. */
export async function expireUpload(
  caller: GatewayCaller,
  upload: UploadName,
  notBefore: number,
): Promise<void> {
  const permit = await admit(caller, 'apus:Maintain', upload);
  if (!(await new PartStore(permit, upload).close(upload, notBefore)))
    throw new StoreError('not-found', pathOf(upload));
  permit.uploadEnded(upload, 'closed');
}

/**
 * An open upload, and its parts whose numbers are above `after`. Each comes with its rival copies, newest first. Parts
 * that are under a client's own key show their checksums only with that key.
 */
export async function readParts(
  caller: GatewayCaller,
  name: UploadName,
  after: number,
  { customerKey }: CustomerKeyOption = {},
): Promise<{ upload: OpenUpload; parts: AsyncIterable<[Part, ...Part[]]> }> {
  const permit = await admit(caller, 's3:ListMultipartUploadParts', name, { object: 'absent' });
  const { store, upload } = await findOpenUpload(permit, name);
  const keys = lacksCustomerKey(upload, customerKey)
    ? undefined
    : await keysOfUpload(permit, upload, customerKey);
  return { upload, parts: store.parts(upload, Math.min(after, MAX_PARTS), keys) };
}

/** A bucket's open uploads, by key and then by id. */
export async function* readOpenUploads(
  caller: GatewayCaller,
  bucket: ContainerName,
  prefix: string,
  after?: Pick<UploadName, 'object' | 'id'>,
): AsyncGenerator<OpenUpload, void> {
  const permit = await admit(caller, 's3:ListBucketMultipartUploads', bucket, { listing: { prefix } });
  await permit.catalog.container(permit.txn, bucket, { fresh: true });
  yield* new PartStore(permit, bucket).openUploads(prefix, after);
}

/** Deletes a container, like `removeContainer`, and also ends its open uploads. */
export async function removeBucket(caller: GatewayCaller, bucket: ContainerName): Promise<void> {
  const permit = await admit(caller, 's3:DeleteBucket', bucket);
  // The uploads are listed first, so that none of them belongs to a later bucket of the same name.
  const uploads: UploadName[] = [];
  for await (const upload of new PartStore(permit, bucket).openUploads()) {
    uploads.push(upload);
    if (uploads.length === MAX_UPLOADS_ENDED) break;
  }
  await removeContainer(caller, bucket);
  for (const upload of uploads) permit.uploadEnded(upload, 'open');
}
