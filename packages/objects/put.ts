import type { Catalog, ContainerInfo } from '#listings';
import {
  isFault,
  latest,
  nextVersion,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
  successorOf,
  type Version,
} from '#protocol';
import { runSteps } from '#runtime';
import { mark, muster } from './amend.js';
import type { Operation } from './core.js';
import { checkMetadata } from './limits.js';
import { listWrite, takesWrites } from './listing.js';
import { infoOf, type Lookup, lookUpIn, rowOf } from './lookup.js';
import { Placement } from './placement.js';
import { putMachine, type PutSteps } from './put-machine.js';
import { expectNoRival, retryContended } from './rivals.js';
import { type Digest, MAX_OBJECT_BYTES, type ObjectInfo, type Upload } from './types.js';
import { Write } from './write.js';

export interface Stored {
  info: ObjectInfo;
  replaced: ObjectInfo | undefined;
}

/** A conditional write this small is kept, so that writers who block one another can try again. */
const MAX_REPLAY_BYTES = 256 * 1024;

/** The steps of one PUT, and what each hands to the next. */
class Put implements PutSteps {
  replaced: ObjectInfo | undefined;
  #container!: ContainerInfo;
  #write: Write | undefined;
  #seen: Version = '';
  #unchangedSince: Version | undefined;
  #digest!: Digest;
  info!: ObjectInfo;

  constructor(
    private readonly operation: Operation,
    private readonly catalog: Catalog,
    private readonly name: ObjectName,
    private readonly upload: Upload,
  ) {}

  async open(): Promise<void> {
    const { operation, name, upload } = this;
    const container = (this.#container = await this.catalog.container(operation.txn, name));
    const lookUp = (): Promise<Lookup> => lookUpIn(operation, container, name);
    let before = upload.condition || container.migration ? await lookUp() : undefined;
    if (before && upload.condition) {
      // A fresh disk accepts any condition, so the footers alone would let a second writer win.
      if (before.state === 'unsure' || !before.witnessed) throw new StoreError('unavailable', pathOf(name));
      const current = before.state === 'live' ? before.current?.info : undefined;
      if (!upload.condition(current)) throw new StoreError('precondition-failed', pathOf(name));
    }
    const placement = Placement.of(operation.core.context.topology.current, container.policy, name);
    this.#unchangedSince = upload.condition && before?.settled;
    this.#write = new Write(operation, placement, pathOf(name), this.#unchangedSince);
    const crew = await this.#write.open(upload.size);
    if (crew.occupied) before ??= await lookUp();
    this.replaced = before?.current?.info;
    // The container's own version counts too: rows older than it belong to a container that was deleted.
    this.#seen = latest([crew.newest, before?.newest, container.created]);
  }

  async data(): Promise<void> {
    this.#digest = await this.#opened.data(this.upload);
  }

  async footer(): Promise<void> {
    const { name, upload } = this;
    const late = upload.finish?.(this.#digest);
    const object: ObjectRecord = {
      name: { account: name.account, container: name.container, object: name.object },
      // Chosen only now, so that a long upload does not lose to a short one that ended before it.
      version: nextVersion(this.operation.core.context, this.#seen),
      ...this.#digest,
      contentType: upload.contentType,
      headers: { ...upload.headers, ...late?.headers },
      system: { ...upload.system, ...late?.system },
      listed: late?.listed ?? null,
    };
    checkMetadata(object.contentType, object.headers, object.system);
    this.info = infoOf(object, undefined, this.#container.policy);
    await this.#opened.footer(object);
    // From here on a migration's search sees the archives. One that may be past them must not get a commit.
    const now = await this.catalog.container(this.operation.txn, name);
    if (!takesWrites(now, this.#container.policy))
      throw new StoreError('in-doubt', `${pathOf(name)}, whose container changed its policy meanwhile`);
    if (this.#unchangedSince === undefined) return;
    await expectNoRival(this.operation, name, { opened: this.#container, now }, this.#unchangedSince);
  }

  commit(): Promise<void> {
    return this.#opened.commit();
  }

  async list(): Promise<void> {
    const written = {
      name: this.info.name,
      row: rowOf(this.info),
      container: this.#container,
      holders: this.#opened.devices,
    };
    await listWrite(this.operation.txn, this.catalog, written).catch(async (error: unknown) => {
      if (isFault(error, 'no-container')) await this.#takeBack(error);
      throw error;
    });
  }

  /** A write that is refused after its commit must not turn up in the next container of that name. */
  async #takeBack(refusal: unknown): Promise<void> {
    const { operation } = this;
    const { name, version } = this.info;
    const { placement } = this.#opened;
    try {
      // The object that it replaced may have a deferred row, which will bring the container back.
      if (this.replaced) throw refusal;
      const tombstone = { name, version: successorOf(version) };
      await mark(operation, placement, await muster(operation, placement, name), { tombstone });
    } catch (error) {
      throw new StoreError('in-doubt', pathOf(name), error);
    }
  }

  abort(): void {
    void this.#write?.abort();
  }

  get #opened(): Write {
    if (!this.#write) throw new Error('the PUT went on without being opened');
    return this.#write;
  }
}

async function putOnce(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  upload: Upload,
): Promise<Stored> {
  const put = new Put(operation, catalog, name, upload);
  const { state, cause } = await runSteps(putMachine, put, operation.trace);
  // A client takes `unavailable` to mean that nothing was stored.
  if (state === 'inDoubt' && isFault(cause, 'unavailable'))
    throw new StoreError('in-doubt', pathOf(name), cause);
  if (state !== 'durable') throw cause;
  return { info: put.info, replaced: put.replaced };
}

/** `begin` starts the trace of one attempt. */
export async function putObject(
  begin: () => Operation,
  catalog: Catalog,
  name: ObjectName,
  upload: Upload,
): Promise<Stored> {
  if ((upload.size ?? 0) > MAX_OBJECT_BYTES) throw new StoreError('too-large', pathOf(name));
  checkMetadata(upload.contentType, upload.headers ?? {}, upload.system ?? {});
  if (!upload.condition) return putOnce(begin(), catalog, name, upload);

  const kept: Uint8Array[] = [];
  let size = 0;
  let late: ReturnType<NonNullable<Upload['finish']>>;
  async function* keeping(): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of upload.body) {
      size += chunk.length;
      if (size <= MAX_REPLAY_BYTES) kept.push(chunk);
      yield chunk;
    }
  }
  const first = begin();
  const finish: Upload['finish'] = (digest) => (late = upload.finish?.(digest));
  return retryContended(
    first.core.context,
    (isRepeat) =>
      isRepeat
        ? putOnce(begin(), catalog, name, { ...upload, body: kept, finish: () => late })
        : putOnce(first, catalog, name, { ...upload, body: keeping(), finish }),
    () => size <= MAX_REPLAY_BYTES,
  );
}
