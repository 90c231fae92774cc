// Reads, POSTs and DELETEs of a client's object go through a handle, which hides whether the name lies in a plain bucket
// or in one with versions. A PUT makes that choice in write.ts.
import { type ContainerInfo, isHidden } from '#catalog';
import type { Location, ObjectInfo, OpenObject, PostOptions } from '#objects';
import { isFault, type ObjectName } from '#protocol';
import { lookUpBucket } from './buckets/lookup.js';
import type { Permit } from './caller.js';
import { deleteObject } from './delete.js';
import { VersionError } from './versions/errors.js';
import { VersionedHandle } from './versions/handle.js';
import { stampOfId } from './versions/names.js';
import { targetOfPointer } from './versions/record.js';
import { versioningOf } from './versions/settings.js';
import { expectPlain, gotVersioning } from './versions/switch.js';
import type {
  HeaderChange,
  ObjectHandle,
  ObjectRemoval,
  RemoveOptions,
  VersionChoice,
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
    return expectPlain(await onlyVersion(options, () => objects.head(txn, this.name, options)));
  }

  async open(options: VersionReadOptions = {}): Promise<OpenObject> {
    const { objects, txn } = this.permit;
    const opened = await onlyVersion(options, () => objects.open(txn, this.name, options));
    if (!targetOfPointer(opened.info)) return opened;
    opened.close();
    throw gotVersioning('busy', this.name);
  }

  locate(choice: VersionChoice): Promise<Location[]> {
    return onlyVersion(choice, () => this.permit.objects.locate(this.permit.txn, this.name));
  }

  resume(stored: ObjectInfo): Promise<ObjectInfo> {
    return Promise.resolve(stored);
  }

  post(change: HeaderChange, options: PostOptions & VersionChoice): Promise<ObjectInfo> {
    const { objects, txn } = this.permit;
    return onlyVersion(options, () =>
      objects.post(txn, this.name, (current) => change(expectPlain(current)), options),
    );
  }

  async delete(
    only: ((current: ObjectInfo) => boolean) | undefined,
    options: RemoveOptions,
  ): Promise<ObjectRemoval> {
    const deletion = {
      only: only && ((current: ObjectInfo): boolean => only(expectPlain(current))),
      notBefore: options.notBefore,
      beforeCommit: options.beforeCommit,
    };
    await onlyVersion(options, () => deleteObject(this.permit, this.name, deletion));
    return { isMarker: false, existed: true };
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
