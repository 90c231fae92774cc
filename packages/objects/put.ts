// A client's PUT: its container, condition, version and row. The PUT machine does the rest.
import { newestIn } from '#archive';
import type { Catalog, ContainerInfo } from '#catalog';
import {
  latest,
  nextVersion,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
  successorOf,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import { writeUpdate, selectForUpdate } from './update.js';
import type { Operation } from './core.js';
import { checkMetadata } from './limits.js';
import { listWrite, takesWrites } from './listing.js';
import { infoOf, type Lookup, lookUpIn, rowOf } from './lookup.js';
import { Placement } from './placement.js';
import { runWrite, type Writer } from './put-machine.js';
import { expectNoRival, expectUnreclaimed } from './rivals.js';
import { MAX_OBJECT_BYTES, type ObjectInfo, type Upload } from './types.js';
import type { WritePlan, WriteSet } from './write-set.js';

export interface Stored {
  info: ObjectInfo;
  replaced: ObjectInfo | undefined;
}

/** A conditional write this small is kept, so that writers who block one another can try again. */
const MAX_REPLAY_BYTES = 256 * 1024;

class Put implements Writer {
  readonly subject: string;
  info!: ObjectInfo;
  #container!: ContainerInfo;
  #placement!: Placement;
  /** Looked up only when it matters. */
  #before: Lookup | undefined;
  #unchangedSince: Version | undefined;
  readonly #kept: Uint8Array[] = [];
  /** All but the version, once the body has been read. */
  #content: Omit<ObjectRecord, 'version'> | undefined;

  constructor(
    readonly operation: Operation,
    private readonly catalog: Catalog,
    private readonly name: ObjectName,
    private readonly upload: Upload,
  ) {
    this.subject = pathOf(name);
  }

  get replaced(): ObjectInfo | undefined {
    return this.#before?.current?.info;
  }

  async plan(): Promise<WritePlan> {
    const { operation, name, subject } = this;
    const { condition, size } = this.upload;
    const container = (this.#container = await this.catalog.container(operation.txn, name));
    const before = condition || container.migration ? await lookUpIn(operation, container, name) : undefined;
    this.#before = before;
    if (before && condition) {
      // A fresh disk accepts any condition, so the footers alone would let a second writer win.
      if (before.state === 'unsure' || !before.witnessed) throw new StoreError('unavailable', subject);
      if (!condition(before.state === 'live' ? before.current?.info : undefined))
        throw new StoreError('precondition-failed', subject);
      this.#unchangedSince = before.settled;
    }
    this.#placement = Placement.of(operation.core.context.topology.current, container.policy, name);
    return { placement: this.#placement, size, unchangedSince: this.#unchangedSince };
  }

  async fill(devices: WriteSet, signal: AbortSignal): Promise<ObjectRecord> {
    const { operation, name, upload } = this;
    const { holdings } = devices;
    if (upload.condition && this.#before) await expectUnreclaimed(operation, name, this.#before, holdings);
    if (holdings.some(({ archives }) => archives.some(({ durable }) => durable)))
      this.#before ??= await lookUpIn(operation, this.#container, name);

    const body = this.#content ? this.#kept : upload.condition ? this.#keeping() : upload.body;
    const digest = await devices.sendBody(
      { body, size: upload.size, etag: upload.etag },
      this.subject,
      signal,
    );
    signal.throwIfAborted();
    if (!this.#content) {
      const late = upload.finish?.(digest);
      this.#content = {
        name: { account: name.account, container: name.container, object: name.object },
        ...digest,
        contentType: upload.contentType,
        headers: { ...upload.headers, ...late?.headers },
        system: { ...upload.system, ...late?.system },
        listed: late?.listed ?? null,
        ...(late?.client && { client: late.client }),
      };
      checkMetadata(upload.contentType, this.#content.headers, this.#content.system);
    }
    // The container's own version counts too: rows older than it belong to a container that was deleted.
    const seen = latest([...holdings.map(newestIn), this.#before?.newest, this.#container.created]);
    // The version is chosen only now, so that a long upload does not lose to a short one that ended before it.
    const object = { ...this.#content, version: nextVersion(operation.core.context, seen) };
    this.info = infoOf(object, undefined, this.#container.policy);
    return object;
  }

  /** From here on a migration's search sees the archives. One that may be past them must not get a commit. */
  async confirm(): Promise<void> {
    const { operation, name } = this;
    const now = await this.catalog.container(operation.txn, name);
    if (!takesWrites(now, this.#container.policy))
      throw new StoreError('in-doubt', `${this.subject}, whose container changed its policy meanwhile`);
    if (this.#unchangedSince === undefined) return;
    await expectNoRival(operation, name, { opened: this.#container, now }, this.#unchangedSince);
  }

  canRepeat(): boolean {
    return !!this.upload.condition && !!this.#content && this.#content.size <= MAX_REPLAY_BYTES;
  }

  list(holders: DeviceId[]): Promise<void> {
    const written = { name: this.info.name, row: rowOf(this.info), container: this.#container, holders };
    return listWrite(this.operation.txn, this.catalog, written);
  }

  /** A write that is refused after its commit must not turn up in the next container of that name. */
  async takeBack(): Promise<void> {
    const { operation, subject } = this;
    const { name, version } = this.info;
    // The object that it replaced may have a deferred row, which will bring the container back.
    if (this.replaced) throw new StoreError('in-doubt', `${subject}, whose container was deleted meanwhile`);
    try {
      const devices = await selectForUpdate(operation, this.#placement, name);
      await writeUpdate(operation, this.#placement, devices, {
        tombstone: { name, version: successorOf(version) },
      });
    } catch (error) {
      throw new StoreError('in-doubt', subject, error);
    }
  }

  async *#keeping(): AsyncGenerator<Uint8Array, void> {
    let size = 0;
    for await (const chunk of this.upload.body) {
      size += chunk.length;
      if (size <= MAX_REPLAY_BYTES) this.#kept.push(chunk);
      yield chunk;
    }
  }
}

/** `begin` starts the trace, which a request that is refused outright does not get. */
export async function putObject(
  begin: () => Operation,
  catalog: Catalog,
  name: ObjectName,
  upload: Upload,
): Promise<Stored> {
  if ((upload.size ?? 0) > MAX_OBJECT_BYTES) throw new StoreError('too-large', pathOf(name));
  checkMetadata(upload.contentType, upload.headers ?? {}, upload.system ?? {});
  const put = new Put(begin(), catalog, name, upload);
  await runWrite(put, put.operation.trace);
  return { info: put.info, replaced: put.replaced };
}
