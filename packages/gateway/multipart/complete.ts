// Completes a multipart upload by storing a manifest that names its parts. No data is copied, and a Complete may be
// repeated: the repeat gives the same object, and never brings back one that was replaced.
import { hash } from 'node:crypto';
import { encryptionOf, ENVELOPE } from '#encryption';
import type { ObjectInfo, Upload } from '#objects';
import { LockChange, type Metadata } from '#protocol';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { type CustomerKeyOption, lacksCustomerKey } from '../encryption/keys.js';
import { keysForWritingTo, sealManifest } from '../encryption/multipart.js';
import { decryptInfo } from '../encryption/read.js';
import { handleOf } from '../handle.js';
import { type ManifestUpload, staticSummary, uploadOfManifest } from '../manifest.js';
import { overQuota, roomLeft } from '../quotas.js';
import type { RepeatableWrite, VersionedInfo, VersionPutOptions } from '../versions/types.js';
import { storeAdmitted } from '../write.js';
import { UploadError } from './errors.js';
import { expectMayChange } from './initiators.js';
import { markedWith, type UploadName, uploadOf } from './layout.js';
import { type Attributes, type OpenUpload, type Part, type PartStore, partStoreFor } from './part-store.js';
import { claimTarget } from './targets.js';

/** A part as a client names it. */
export interface NamedPart {
  number: number;
  etag: string;
  /** In their stored form. The part's own checksum must equal each of them. */
  checksums: string[];
}

/** What a client asks of a Complete. Either function may throw to refuse it, which leaves the upload open. */
export interface Completion {
  /** In ascending order. */
  parts: NamedPart[];
  condition?: Upload['condition'];
  /** Sees the size that the object would have. */
  checkSize?(size: number): void;
  /** Gives system metadata for the object, such as its checksum. */
  systemMetadata?(upload: OpenUpload, parts: readonly Part[]): Promise<Metadata>;
}

type ManifestOptions = Pick<Upload, 'condition'> & Omit<VersionPutOptions, 'repeatable'>;

/** S3's ETag for a multipart object: the MD5 of the parts' MD5s, a dash, and their count. */
function multipartEtag(parts: readonly { etag: string }[]): string {
  return `${hash('md5', Buffer.from(parts.map(({ etag }) => etag).join(''), 'hex'))}-${parts.length}`;
}

function chooseParts(
  named: readonly NamedPart[],
  stored: ReadonlyMap<number, readonly Part[]>,
  minPartBytes: number,
): Part[] {
  const parts = named.map(({ number, etag, checksums }) => {
    const fits = (copy: Part): boolean =>
      copy.etag === etag && checksums.every((given) => given === copy.checksum);
    const part = stored.get(number)?.find(fits);
    if (!part) throw new UploadError('invalid-part', { number });
    return part;
  });
  const small = parts.slice(0, -1).find(({ size }) => size < minPartBytes);
  if (small) throw new UploadError('part-too-small', small);
  return parts;
}

async function planManifest(
  permit: Permit,
  store: PartStore,
  upload: OpenUpload & Attributes,
  completion: Completion,
  customerKey: Uint8Array | undefined,
): Promise<ManifestUpload> {
  // As in S3, a Complete needs the client's own key only if the upload was begun with a checksum. Without the key, the
  // parts are known by their ETags alone.
  const isKeyless = lacksCustomerKey(upload, customerKey) && !upload.algorithm;
  const keys = isKeyless ? undefined : await keysForWritingTo(permit, upload, customerKey);
  const named = isKeyless ? completion.parts.map((part) => ({ ...part, checksums: [] })) : completion.parts;
  const stored = new Map<number, Part[]>();
  for await (const copies of store.parts(upload, 0, keys)) stored.set(copies[0].number, copies);
  const parts = chooseParts(named, stored, permit.minPartBytes);
  const size = parts.reduce((sum, part) => sum + part.size, 0);
  completion.checkSize?.(size);
  if (size > (await roomLeft(permit, upload))) throw overQuota();
  const manifest = {
    segments: parts.map((part) => ({
      name: `/${store.container.container}/${part.name}`,
      bytes: part.size,
      hash: part.etag,
      checksum: part.checksum,
    })),
    etag: multipartEtag(parts),
    ownsSegments: true,
    contentType: upload.contentType,
    headers: upload.headers,
    lock: upload.objectLock === undefined ? undefined : LockChange.parse(JSON.parse(upload.objectLock)),
    system: {
      ...markedWith(upload),
      ...(upload.envelope !== undefined && { [ENVELOPE]: upload.envelope }),
      ...(await completion.systemMetadata?.(upload, parts)),
    },
  };
  return keys ? sealManifest(keys.dataKey, manifest, permit.context.random) : manifest;
}

/**
 * Undefined if the upload turns out to be closed. The manifest leaves for the devices within `completeMs` of a
 * look-up that found the upload open, or never. That is what lets the part clean-up trust the disks after a wait.
 */
async function writeManifest(
  permit: Permit,
  store: PartStore,
  upload: UploadName,
  manifest: ManifestUpload,
  { condition: wanted, ...options }: ManifestOptions,
): Promise<VersionedInfo | undefined> {
  const { clock } = permit.context;
  const deadline = clock.elapsed() + permit.timing.completeMs;
  if (!(await store.marker(upload))) return undefined;
  const beforeFooter = (): void => {
    if (clock.elapsed() > deadline) throw new UploadError('too-slow');
  };
  const condition =
    wanted &&
    ((current: ObjectInfo | undefined): boolean => {
      beforeFooter();
      // A repeat must not be refused because of its own first attempt.
      return (current && uploadOf(current)?.id === upload.id) || wanted(current);
    });
  const { account, container, object } = upload;
  const put = uploadOfManifest({ ...manifest, beforeFooter, condition });
  const isOwnAttempt = (current: ObjectInfo): boolean =>
    uploadOf(current)?.id === upload.id && staticSummary(current)?.etag === manifest.etag;
  const repeatable: RepeatableWrite = {
    findEarlier: () => store.completed(upload, manifest.etag),
    claim: (stamp, reuseAfter) => claimTarget(permit, upload, stamp, reuseAfter),
    expectInTime: beforeFooter,
  };
  return storeAdmitted(permit, { account, container, object }, put, {
    ...options,
    metadataChecked: true,
    // The part clean-up has no key, so this manifest is never encrypted as a whole.
    asStored: { size: put.size ?? 0 },
    isOwnAttempt,
    repeatable,
  });
}

/**
 * While the upload is open the manifest is written even if it exists: an earlier attempt may have missed its
 * quorum.
 */
export async function completeWith(
  permit: Permit,
  store: PartStore,
  upload: UploadName,
  manifest: ManifestUpload,
  options: ManifestOptions,
): Promise<VersionedInfo | undefined> {
  let info: VersionedInfo | undefined;
  try {
    await store.setClaim(upload, 'writing');
    info = await writeManifest(permit, store, upload, manifest, options);
  } finally {
    // Marking the claim as failed only spares an Abort its wait, so it need not succeed.
    if (!info) await store.setClaim(upload, 'failed').catch(() => undefined);
  }
  // The object stands even if the marker cannot be closed now. The part clean-up then tries again.
  const closed = await store.close(upload).catch(() => false);
  permit.uploadEnded(upload, closed ? 'closed' : 'open');
  return info;
}

/**
 * Gives the object that the upload became. `readCompletion` is called once the upload is known to be open or
 * completed, so that a front end reads no long list of parts for an upload that does not exist.
 */
export async function completeUpload(
  caller: GatewayCaller,
  name: UploadName,
  readCompletion: (isOpen: boolean) => Completion | Promise<Completion>,
  { customerKey }: CustomerKeyOption = {},
): Promise<VersionedInfo> {
  // What the object is stored with was judged when the upload began.
  const permit = await admit(caller, 's3:PutObject', name, {
    object: 'pending',
    written: 'pending',
    step: 'create',
  });
  const store = await partStoreFor(permit, name);
  const open = await store.marker(name);
  if (!open && !(await store.completed(name))) throw new UploadError('no-upload');
  if (open) expectMayChange(permit, open);
  const completion = await readCompletion(open !== undefined);
  const opened = async (info: VersionedInfo): Promise<VersionedInfo> =>
    lacksCustomerKey({ encryption: encryptionOf(info) }, customerKey)
      ? info
      : decryptInfo(permit, info, { customerKey });
  if (open) {
    const manifest = await planManifest(permit, store, open, completion, customerKey);
    const info = await completeWith(permit, store, open, manifest, { condition: completion.condition });
    if (info) return opened(info);
  }
  const stored = await store.completed(name, multipartEtag(completion.parts));
  if (!stored) throw new UploadError('no-upload');
  return opened(await (await handleOf(permit, name, 'write')).resume(stored));
}
