// Reads and writes the markers, parts and claims of one bucket's uploads. layout.ts says how they are named.
import {
  type ContainerName,
  type ListEntry,
  type ListQuery,
  type ObjectRow,
  partsContainerOf,
} from '#catalog';
import { encryptionOf, ENVELOPE, type StoredEncryption } from '#encryption';
import type { ObjectInfo, Upload } from '#objects';
import { type Metadata, type ObjectName, pathOf, StoreError, type Version } from '#protocol';
import { hasFeature } from '#settings';
import { type BucketLookupOptions, lookUpBucket } from '../buckets/lookup.js';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { deleteObject } from '../delete.js';
import { openChecksum, sealChecksum, type UploadKeys } from '../encryption/multipart.js';
import { encryptUpload } from '../encryption/upload.js';
import { prepareHidden } from '../hidden-containers.js';
import { readManifest, splitSegmentName, staticSummary } from '../manifest.js';
import { unlessMissing } from '../missing.js';
import { writeObject } from '../put.js';
import { uploadOfCopy } from '../versions/record.js';
import { hasVersioning, VERSIONING } from '../versions/settings.js';
import { UploadError } from './errors.js';
import {
  claimName,
  isUploadId,
  markerName,
  markerPrefix,
  type MarkerRecord,
  parsePartName,
  partName,
  partPrefix,
  partsPrefix,
  readRecord,
  recordFor,
  records,
  type UploadName,
  uploadOf,
} from './layout.js';
import { readTargets } from './targets.js';

/** What an object is stored with, beside its bytes. */
export interface Attributes {
  contentType: string;
  headers: Metadata;
}

type MarkerAttributes = Attributes & Pick<Upload, 'system'>;

const PAGE_ROWS = 1000;
const OPAQUE: Attributes = { contentType: 'application/octet-stream', headers: {} };

export interface Part {
  /** The part's name in the hidden container. */
  name: string;
  number: number;
  generation: number;
  version: Version;
  size: number;
  etag: string;
  /** In its stored form, such as `CRC32:AAAAAA==`. That of an encrypted part is undefined without the upload's keys. */
  checksum: string | undefined;
}

/** The bytes of a part. */
export interface PartSource extends Pick<Upload, 'body' | 'size' | 'etag'> {
  /** Called once the body has ended. It gives the checksum to keep with the part, in its stored form. */
  checksum?: () => string | undefined;
}

/** An upload that comes from a listing does not say how it is encrypted. */
export type OpenUpload = UploadName &
  MarkerRecord & { version: Version; encryption?: StoredEncryption; envelope?: string };

/** For background jobs: a bucket's hidden container. */
export async function openPartStore(caller: GatewayCaller, bucket: ContainerName): Promise<PartStore> {
  return new PartStore(await admit(caller, 'apus:Maintain', bucket), bucket);
}

/** The hidden container of the upload's bucket. It throws if the bucket is missing, or no upload can have that id. */
export async function partStoreFor(permit: Permit, upload: UploadName): Promise<PartStore> {
  await permit.catalog.container(permit.txn, upload);
  if (!isUploadId(upload.id)) throw new UploadError('no-upload');
  return new PartStore(permit, upload);
}

/** One bucket's hidden container. The permit is for the bucket, or for the key that an upload completes to. */
export class PartStore {
  readonly container: ContainerName;

  constructor(
    private readonly permit: Permit,
    private readonly bucket: ContainerName,
  ) {
    this.container = partsContainerOf(bucket);
  }

  /** Makes the container, and has it follow the bucket's policy. Throws `no-container`. */
  prepare(): Promise<void> {
    return prepareHidden(this.permit, 'parts', this.bucket);
  }

  /** The marker carries the attributes that the object will have, in their stored form. */
  async open(upload: UploadName, record: Metadata, attributes: MarkerAttributes): Promise<void> {
    await this.#put(markerName(upload), recordFor(upload, record), attributes);
  }

  /** The upload's marker. Undefined unless the upload is open. */
  async marker(upload: UploadName): Promise<(OpenUpload & Attributes) | undefined> {
    const info = await this.#head(markerName(upload));
    if (!info) return undefined;
    const record = readRecord(records.marker, info.listed?.extra);
    const { version, contentType, headers } = info;
    if (record.key !== upload.object) return undefined;
    const [encryption, envelope] = [encryptionOf(info), info.system[ENVELOPE]];
    return {
      ...upload,
      ...record,
      version,
      contentType,
      headers,
      ...(encryption && { encryption, envelope }),
    };
  }

  /** Afterwards a quorum has the marker's tombstone. Says whether the upload was open. */
  close(upload: UploadName, notBefore?: number): Promise<boolean> {
    return this.remove(markerName(upload), notBefore);
  }

  /** The open uploads, by key and then by id. With `after`, it begins behind that upload. */
  async *openUploads(
    prefix = '',
    after?: Pick<UploadName, 'object' | 'id'>,
  ): AsyncGenerator<OpenUpload, void> {
    const { account, container } = this.bucket;
    for await (const { name, extra, version } of this.#rows(
      markerPrefix(prefix),
      after && markerName(after),
    )) {
      const record = readRecord(records.marker, extra);
      const id = name.slice(name.lastIndexOf('\0') + 1);
      if (record.key.startsWith(prefix))
        yield { account, container, object: record.key, id, ...record, version };
    }
  }

  async addPart(
    upload: UploadName,
    number: number,
    source: PartSource,
    keys?: UploadKeys,
  ): Promise<ObjectInfo> {
    const { context } = this.permit;
    const [last] = await this.list({ prefix: partPrefix(upload.id, number), reverse: true, limit: 1 });
    const generation = (last && 'name' in last ? (parsePartName(last.name)?.generation ?? 0) : 0) + 1;
    const name = this.nameOf(partName(upload.id, number, generation, context.random.hex(8)));
    const { body, size, etag } = source;
    const plain: Upload = {
      ...OPAQUE,
      body,
      size,
      etag,
      finish: (digest) => {
        const given = source.checksum?.();
        const checksum =
          given && keys ? sealChecksum(keys.dataKey, digest.etag, given, context.random) : given;
        return { listed: { ...digest, extra: recordFor(upload, checksum ? { checksum } : {}) } };
      },
    };
    const stored =
      keys && (await encryptUpload(context, keys.wrapping, { name: upload, role: 'part' }, plain));
    return (await writeObject(this.permit, name, stored ?? plain)).info;
  }

  /** Gives the upload a copy of another upload's part, under the same number. Both are names in this container. */
  async copyPart(upload: UploadName, original: string, checksum: string | undefined): Promise<string> {
    const { context, objects, txn } = this.permit;
    const copy = partName(upload.id, parsePartName(original)?.number ?? 1, 1, context.random.hex(8));
    const source = await objects.open(txn, this.nameOf(original));
    const { size, etag } = source.info.listed ?? source.info;
    const listed = { size, etag, extra: recordFor(upload, checksum ? { checksum } : {}) };
    await writeObject(this.permit, this.nameOf(copy), uploadOfCopy(source, listed)).finally(() =>
      source.close(),
    );
    return copy;
  }

  /** For each number after `after`, the copies that none has replaced: several if they were written at once. */
  async *parts({ id }: UploadName, after = 0, keys?: UploadKeys): AsyncGenerator<[Part, ...Part[]], void> {
    let copies: [Part, ...Part[]] | undefined;
    for await (const { name, version, size, etag, extra } of this.#rows(
      partsPrefix(id),
      partPrefix(id, after + 1),
    )) {
      const place = parsePartName(name);
      if (!place) continue;
      const checksum = openChecksum(keys?.dataKey, etag, readRecord(records.part, extra).checksum);
      const part = { name, ...place, version, size, etag, checksum };
      if (copies && copies[0].number !== part.number) yield copies;
      const isRival = copies?.[0].number === part.number && copies[0].generation === part.generation;
      if (!copies || !isRival) copies = [part];
      else if (part.version > copies[0].version) copies.unshift(part);
      else copies.push(part);
    }
    if (copies) yield copies;
  }

  async setClaim(upload: UploadName, state: 'writing' | 'failed'): Promise<void> {
    await this.#put(claimName(upload.id), recordFor(upload, { state }), OPAQUE);
  }

  async claim({ id }: UploadName): Promise<{ state: 'writing' | 'failed'; version: Version } | undefined> {
    const info = await this.#head(claimName(id));
    return info && { state: readRecord(records.claim, info.listed?.extra).state, version: info.version };
  }

  /** The manifest that the upload was completed to, as it is stored. With `etag`, only one that has that ETag. */
  async completed(upload: UploadName, etag?: string): Promise<ObjectInfo | undefined> {
    const { objects, txn } = this.permit;
    const manifestAt = async (name: ObjectName): Promise<ObjectInfo | undefined> => {
      const info = await unlessMissing(objects.head(txn, name));
      const isOwn = info && uploadOf(info)?.id === upload.id;
      return isOwn && (etag === undefined || staticSummary(info)?.etag === etag) ? info : undefined;
    };
    const { account, container, object } = upload;
    let found = await manifestAt({ account, container, object });
    if (found) return found;
    for (const name of (await unlessMissing(this.versionNames(upload))) ?? [])
      found ??= await manifestAt(name);
    return found;
  }

  /**
   * The names beside the key's own at which a manifest of the upload may lie. A manifest may move from that name to
   * these, so look there before calling this. A bucket that is missing may have had versions.
   */
  async versionNames(upload: UploadName, options?: BucketLookupOptions): Promise<ObjectName[]> {
    const { permit } = this;
    const bucket = await unlessMissing(lookUpBucket(permit, permit.txn, this.bucket, options));
    const mayHaveVersions = bucket ? hasVersioning(bucket) : hasFeature(permit.context, VERSIONING);
    return mayHaveVersions ? readTargets(permit, upload) : [];
  }

  /** The parts that the manifest at this very name and version is made of. */
  async partsNamedBy(name: ObjectName, version: Version): Promise<string[]> {
    const manifest = await this.permit.objects.open(this.permit.txn, name);
    try {
      if (manifest.info.version !== version)
        throw new StoreError('busy', `${pathOf(name)} was just replaced`);
      const segments = await readManifest(manifest);
      return segments.flatMap((segment) => ('name' in segment ? splitSegmentName(segment.name).object : []));
    } finally {
      manifest.close();
    }
  }

  /** Every copy of every part, the claim and the targets. */
  contents(id: string): AsyncGenerator<ObjectRow, void> {
    return this.#rows(partsPrefix(id));
  }

  /** Whether any process is reading the object that the upload became. */
  isPinned({ id }: UploadName): Promise<boolean> {
    return this.permit.pins.isPinned(this.permit.txn, id);
  }

  /** Says whether the object existed. */
  async remove(object: string, notBefore?: number): Promise<boolean> {
    const removal = deleteObject(this.permit, this.nameOf(object), { notBefore });
    return (await unlessMissing(removal.then(() => true))) ?? false;
  }

  nameOf(object: string): ObjectName {
    return { ...this.container, object };
  }

  async list(query: ListQuery): Promise<ListEntry<ObjectRow>[]> {
    return (
      (await unlessMissing(this.permit.catalog.listObjects(this.permit.txn, this.container, query)))
        ?.entries ?? []
    );
  }

  async *entries(query: Omit<ListQuery, 'limit'>): AsyncGenerator<ListEntry<ObjectRow>, void> {
    for (let { marker } = query; ;) {
      const page = await this.list({ ...query, marker, limit: PAGE_ROWS });
      yield* page;
      const last = page[PAGE_ROWS - 1];
      if (!last) return;
      marker = 'name' in last ? last.name : last.subdir;
    }
  }

  async *#rows(prefix: string, marker?: string): AsyncGenerator<ObjectRow, void> {
    for await (const entry of this.entries({ prefix, marker })) if ('name' in entry) yield entry;
  }

  #head(object: string): Promise<ObjectInfo | undefined> {
    return unlessMissing(this.permit.objects.head(this.permit.txn, this.nameOf(object)));
  }

  #put(object: string, extra: Metadata, attributes: MarkerAttributes): Promise<unknown> {
    return writeObject(this.permit, this.nameOf(object), {
      ...attributes,
      body: [],
      size: 0,
      finish: (digest) => ({ listed: { ...digest, extra } }),
    });
  }
}
