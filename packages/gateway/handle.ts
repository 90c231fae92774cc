// The one place that decides whether a name lies in a plain bucket or in one with versions. Every read, write and delete
// of a client's object goes through the handle that it gives.
import { type ContainerInfo, isHidden, unlessFault } from '#catalog';
import type { Location, ObjectInfo, OpenObject, PostOptions, Upload } from '#objects';
import { isFault, type ObjectName, pathOf, StoreError } from '#protocol';
import { hasFeature } from '#settings';
import { lookUpBucket } from './buckets/lookup.js';
import type { Permit } from './caller.js';
import { deleteObject } from './delete.js';
import { writeObject } from './put.js';
import { VersionError } from './versions/errors.js';
import { VersionedHandle } from './versions/handle.js';
import { stampOfId } from './versions/names.js';
import { targetOfPointer } from './versions/record.js';
import { hasVersioning, lockOfNewVersion, VERSIONING, versioningOf } from './versions/settings.js';
import type {
  HeaderChange,
  ObjectHandle,
  ObjectRemoval,
  RemoveOptions,
  VersionChoice,
  VersionPutOptions,
  VersionReadOptions,
} from './versions/types.js';

/** Runs a request for the object itself, whose only version is the null one. */
async function onlyVersion<T>({ versionId }: VersionChoice, request: () => Promise<T>): Promise<T> {
  if (versionId === undefined) return request();
  if (stampOfId(versionId)) throw new VersionError('no-version');
  return request().catch((error: unknown) => {
    throw isFault(error, 'not-found') ? new VersionError('no-version') : error;
  });
}

/** One name of a bucket that never had versioning. If the bucket gets it meanwhile, the request ends in 503. */
class PlainHandle implements ObjectHandle {
  readonly versioning = undefined;

  constructor(
    private readonly permit: Permit,
    private readonly name: ObjectName,
  ) {}

  async head(options: VersionReadOptions = {}): Promise<ObjectInfo> {
    const { objects, txn } = this.permit;
    return this.#expectPlain(await onlyVersion(options, () => objects.head(txn, this.name, options)));
  }

  async open(options: VersionReadOptions = {}): Promise<OpenObject> {
    const { objects, txn } = this.permit;
    const opened = await onlyVersion(options, () => objects.open(txn, this.name, options));
    if (!targetOfPointer(opened.info)) return opened;
    opened.close();
    throw this.#switched('busy');
  }

  locate(choice: VersionChoice): Promise<Location[]> {
    return onlyVersion(choice, () => this.permit.objects.locate(this.permit.txn, this.name));
  }

  async put(upload: Upload, { keepsNull }: VersionPutOptions): Promise<ObjectInfo> {
    const { context, catalog, txn } = this.permit;
    if (keepsNull) throw new VersionError('not-enabled');
    const lock = lockOfNewVersion(undefined, upload.lock, context.clock.now());
    const beforeCommit = (bucket: ContainerInfo): void => {
      if (hasVersioning(bucket)) throw this.#switched('busy');
    };
    const { condition: wanted } = upload;
    const condition =
      wanted && ((current: ObjectInfo | undefined): boolean => wanted(current && this.#expectPlain(current)));
    // The bucket may get lifecycle rules at any time, and they go by the object's version.
    const isDatedByDevices = hasFeature(context, VERSIONING);
    const { info } = await writeObject(this.permit, this.name, {
      ...upload,
      condition,
      lock,
      beforeCommit,
      isDatedByDevices,
    });
    // A versioned write that looked just before the commit has not preserved this object.
    const bucket = await unlessFault(catalog.container(txn, this.name));
    if (bucket && hasVersioning(bucket)) throw this.#switched('in-doubt');
    return info;
  }

  resume(stored: ObjectInfo): Promise<ObjectInfo> {
    return Promise.resolve(stored);
  }

  post(change: HeaderChange, options: PostOptions & VersionChoice): Promise<ObjectInfo> {
    const { objects, txn } = this.permit;
    return onlyVersion(options, () =>
      objects.post(txn, this.name, (current) => change(this.#expectPlain(current)), options),
    );
  }

  async delete(
    only: ((current: ObjectInfo) => boolean) | undefined,
    options: RemoveOptions,
  ): Promise<ObjectRemoval> {
    const deletion = {
      only: only && ((current: ObjectInfo): boolean => only(this.#expectPlain(current))),
      notBefore: options.notBefore,
      beforeCommit: options.beforeCommit,
    };
    await onlyVersion(options, () => deleteObject(this.permit, this.name, deletion));
    return { isMarker: false, existed: true };
  }

  #expectPlain(info: ObjectInfo): ObjectInfo {
    if (targetOfPointer(info)) throw this.#switched('busy');
    return info;
  }

  #switched(code: 'busy' | 'in-doubt'): StoreError {
    return new StoreError(code, `${pathOf(this.name)}, whose bucket has just got versioning`);
  }
}

/**
 * A read goes by the header that its caller was admitted with. A write takes the proxy's present one, since a caller
 * may live as long as a bulk delete does. Throws `no-container`.
 */
export async function handleOf(
  permit: Permit,
  { account, container, object }: ObjectName,
  purpose: 'read' | 'write',
): Promise<ObjectHandle> {
  const name = { account, container, object };
  if (isHidden(name)) return new PlainHandle(permit, name);
  const known = purpose === 'read' ? permit.bucketMetadata : undefined;
  return handleIn(permit, name, known ? { metadata: known } : await lookUpBucket(permit, permit.txn, name));
}

/** For a caller that needs the bucket's other settings too. `bucket` must come from `lookUpBucket`. */
export function handleIn(
  permit: Permit,
  { account, container, object }: ObjectName,
  bucket: Pick<ContainerInfo, 'metadata'>,
): ObjectHandle {
  const name = { account, container, object };
  const versioning = versioningOf(bucket);
  return versioning ? new VersionedHandle({ permit, name }, versioning) : new PlainHandle(permit, name);
}
