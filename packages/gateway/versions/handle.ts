// One name of a bucket that has, or has had, versioning. Everything that leaves here has the client's name and the
// version's own time, whether it is an object or an event.
import assert from 'node:assert';
import type { Location, ObjectInfo, PostOptions, Upload } from '#objects';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import { deleteVersion } from './delete.js';
import { VersionError } from './errors.js';
import type { VersionedKey } from './latest.js';
import { hiddenNameOf, stampOfId } from './names.js';
import { findVersion, markerError } from './read.js';
import { clientInfoOf, fieldsOf, MARKER_UPLOAD, plainIn, targetOfPointer } from './record.js';
import type { BucketVersioning } from './settings.js';
import type {
  HeaderChange,
  ObjectHandle,
  OpenVersion,
  ObjectRemoval,
  RemoveOptions,
  VersionChoice,
  VersionedInfo,
  VersionPutOptions,
  VersionReadOptions,
} from './types.js';
import { postVersion } from './update.js';
import { addVersion, resumeVersion } from './write.js';

type Only = (current: VersionedInfo) => boolean;

export class VersionedHandle implements ObjectHandle {
  constructor(
    private readonly key: VersionedKey,
    readonly versioning: BucketVersioning,
  ) {}

  async head(options: VersionReadOptions = {}): Promise<VersionedInfo> {
    return clientInfoOf((await findVersion(this.key, options)).info);
  }

  async open(options: VersionReadOptions = {}): Promise<OpenVersion> {
    const { info, object } = await findVersion(this.key, options, 'find');
    assert(object, '`find` opens a live object.');
    return {
      info: clientInfoOf(info),
      read: (start, end) => object.read(start, end),
      close: () => object.close(),
    };
  }

  /** An operator asks this when a version cannot be read, so that must not keep it from being located. */
  async locate({ versionId }: VersionChoice): Promise<Location[]> {
    const { permit, name } = this.key;
    const stamp = versionId === undefined ? undefined : stampOfId(versionId);
    const where = stamp ? hiddenNameOf(name, stamp) : await this.#whereIs(versionId);
    return permit.objects.locate(permit.txn, where);
  }

  async put({ condition, ...upload }: Upload, options: VersionPutOptions): Promise<VersionedInfo> {
    const { keepsNull, ifLatest, repeatable } = options;
    if (keepsNull && this.versioning.status !== 'Enabled') throw new VersionError('not-enabled');
    const passes = (stored: ObjectInfo | undefined): boolean => {
      const current = stored && clientInfoOf(stored);
      return (ifLatest?.(current) ?? true) && (condition?.(current?.isMarker ? undefined : current) ?? true);
    };
    const wanted = { upload, repeatable, condition: (condition ?? ifLatest) && passes };
    const { stored } = await addVersion(this.key, this.versioning, wanted);
    return this.#announce('stored', clientInfoOf(stored));
  }

  async resume(stored: ObjectInfo): Promise<VersionedInfo> {
    await resumeVersion(this.key, stored);
    return clientInfoOf(stored);
  }

  async post(change: HeaderChange, options: PostOptions & VersionChoice): Promise<VersionedInfo> {
    return this.#announce('updated', await postVersion(this.key, change, options));
  }

  delete(only: Only | undefined, { versionId, ...options }: RemoveOptions): Promise<ObjectRemoval> {
    return versionId === undefined
      ? this.#addMarker(only, options)
      : this.#deleteById(versionId, only, options);
  }

  async #addMarker(only: Only | undefined, { notBefore, keepsNull }: RemoveOptions): Promise<ObjectRemoval> {
    const { permit, name } = this.key;
    if (keepsNull && this.versioning.status !== 'Enabled') throw new VersionError('not-enabled');
    const passes = (current: ObjectInfo | undefined): boolean => {
      if (!current) throw new StoreError('not-found', pathOf(name));
      if (fieldsOf(current).isMarker) throw markerError('latest-is-marker', current);
      return !!only?.(clientInfoOf(current));
    };
    const marker = { upload: { ...MARKER_UPLOAD, notBefore }, isMarker: true, condition: only && passes };
    const { stored, existed } = await addVersion(this.key, this.versioning, marker);
    const { id: versionId, time } = fieldsOf(stored);
    permit.versionChanged({
      kind: 'deleted',
      txn: permit.txn,
      name,
      version: time,
      versionId,
      madeMarker: true,
    });
    return { versionId, isMarker: true, existed };
  }

  async #deleteById(
    versionId: string,
    only: Only | undefined,
    options: RemoveOptions,
  ): Promise<ObjectRemoval> {
    const { deleted, current } = await deleteVersion(
      this.key,
      hiddenNameOf(this.key.name, stampOfId(versionId)),
      {
        ...options,
        only(stored) {
          // A conditional write may take the stamp of a version that was deleted, but never its nonce.
          if (fieldsOf(stored).id !== versionId) throw new VersionError('no-version');
          return only?.(clientInfoOf(stored)) ?? true;
        },
      },
    );
    const shown = current && fieldsOf(current);
    const currentVersionId = shown?.isMarker ? undefined : shown?.id;
    return { versionId, isMarker: fieldsOf(deleted).isMarker, existed: true, currentVersionId };
  }

  async #whereIs(versionId: string | undefined): Promise<ObjectName> {
    const { permit, name } = this.key;
    const atName = await permit.objects.inspect(permit.txn, name);
    if (plainIn(atName)) return name;
    if (versionId !== undefined) return hiddenNameOf(name, undefined);
    return (atName.info && targetOfPointer(atName.info)) ?? name;
  }

  #announce(kind: 'stored' | 'updated', info: VersionedInfo): VersionedInfo {
    const { permit, name } = this.key;
    permit.versionChanged({ kind, txn: permit.txn, name, info, versionId: info.versionId });
    return info;
  }
}
