// A storage process's side of a small PUT: the `batch.*` calls. One run of the receive machine takes the archives of all
// its devices through their phases. Each device works at its own pace and fails by itself, so that a disk that hangs
// keeps no other from syncing or committing.
import type { Actor, SnapshotFrom, StateValueFrom } from 'xstate';
import type { ArchiveId } from '#archive';
import {
  type ActorContext,
  type batchCalls,
  type Caller,
  type Handlers,
  type Holding,
  isFault,
  messageOf,
  type ObjectKey,
  type ReplyOf,
  type RequestOf,
  StoreError,
  type Trailer,
} from '#protocol';
import { createTracedActor, deferred, type RunTrace, untraced } from '#runtime';
import type { ArchiveWriter } from './backend.js';
import { expectOpening, type OpenUpload, type Uploads } from './open-uploads.js';
import { receiveMachine, type ReceiveSteps } from './receive-machine.js';
import { ReceivedFragments } from './received-fragments.js';
import { type Devices, onDevice, ownedDevice, type StorageDevice } from './storage-device.js';

type State = StateValueFrom<typeof receiveMachine>;

function faultOf(error: unknown): { code: string; detail: string } {
  return isFault(error)
    ? { code: error.code, detail: error.detail }
    : { code: 'internal', detail: messageOf(error) };
}

/** One device's archive in a batch. Its steps follow one another, even if the batch has gone on without it. */
class BatchedArchive {
  /** Resolves when the archive is synced, to what the device held before. */
  readonly sealed: Promise<{ holding: Holding; ms: number }>;
  committed: Promise<void> | undefined;
  readonly #id: ArchiveId;
  readonly #trace: RunTrace;
  readonly #writer: ArchiveWriter;
  /** The disk's generation when the archive was begun. A disk that has been away since then fails the commit. */
  #generation: number | undefined;
  #hasEnded = false;

  constructor(
    private readonly context: ActorContext,
    readonly device: StorageDevice,
    private readonly batch: { key: ObjectKey; txn: string },
    trailer: Trailer,
    bytes: Uint8Array,
  ) {
    const { key, txn } = batch;
    this.#id = { version: trailer.object.version, index: trailer.index };
    this.#trace = context.tracer.begin({
      machine: 'receive',
      txn,
      lane: device.localDevice.id,
      subject: key.hash,
    });
    this.#writer = device.objects.beginWrite(key);
    this.sealed = this.#step('sealing', 'pending', () => this.#seal(trailer, bytes));
  }

  commit(): Promise<void> {
    const commit = (): Promise<void> =>
      this.device.objects.commit(this.batch.key, this.#id, { isJustAdded: true });
    return (this.committed ??= this.sealed.then(() => this.#step('committing', 'durable', commit)));
  }

  withdraw(): Promise<void> {
    const withdraw = (): Promise<void> =>
      this.device.objects.withdrawArchive(this.batch.key, this.#writer, this.#id);
    return this.sealed.then(() => this.#step('withdrawing', 'aborted', withdraw));
  }

  /** Only the first call counts. */
  end(state: State, cause?: unknown): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    const { objects, localDevice } = this.device;
    const where = { txn: this.batch.txn, device: localDevice.id };
    objects.endWrite(this.batch.key, this.#writer, this.#id);
    this.#trace.entered(state, true, cause);
    if (state === 'durable') return this.context.log.debug(where, 'committed an archive');
    if (state === 'failed')
      this.context.log.warn({ ...where, reason: messageOf(cause) }, 'could not store an archive');
    void this.#writer.discard();
  }

  async #seal(trailer: Trailer, bytes: Uint8Array): Promise<{ holding: Holding; ms: number }> {
    const { clock } = this.context;
    const { localDevice, objects, expiryIndex } = this.device;
    const { key } = this.batch;
    const began = clock.elapsed();
    this.#generation = localDevice.generation;
    this.device.calls++;
    expectOpening(this.device, { length: trailer.length });
    await new ReceivedFragments(this.device, this.#writer).finish(trailer, bytes);
    const holding = await objects.addArchive(key, this.#writer, this.#id);
    await expiryIndex.note(key, trailer.object.headers);
    return { holding, ms: Math.round(clock.elapsed() - began) };
  }

  /** The trace is the device's own, so that it shows which disk was slow or failed. */
  async #step<T>(during: State, after: State, work: () => Promise<T>): Promise<T> {
    this.#trace.entered(during, false, undefined);
    try {
      const result = await this.device.localDevice.use(work, this.#generation);
      if (after === 'pending') this.#trace.entered(after, false, undefined);
      else this.end(after);
      return result;
    } catch (error) {
      this.end('failed', error);
      throw error;
    }
  }
}

/** Waits for every device, and fails only if all do. */
async function unlessAllFail(steps: readonly Promise<unknown>[]): Promise<void> {
  const results = await Promise.allSettled(steps);
  if (results.every(({ status }) => status === 'rejected')) await steps[0];
}

class IncomingBatch implements OpenUpload {
  readonly key: ObjectKey;
  readonly devices: readonly StorageDevice[];
  readonly archives: readonly BatchedArchive[];
  readonly #actor: Actor<typeof receiveMachine>;
  readonly #ended = deferred();
  #state: State = 'receiving';
  #changedAt: number;

  constructor(
    private readonly context: ActorContext,
    devices: Devices,
    { key, trailer, archives, bytes }: RequestOf<'batch.store'>,
    readonly caller: Caller,
    private readonly forget: () => void,
  ) {
    const { clock } = context;
    const { length } = trailer;
    this.key = key;
    this.devices = archives.map(({ device }) => ownedDevice(devices, device));
    if (bytes.length !== length * archives.length || new Set(this.devices).size < archives.length)
      throw new StoreError('bad-message', 'a batch that has not one fragment for each device');
    this.archives = archives.map(({ index, checksums }, at) => {
      const fragment = bytes.subarray(at * length, (at + 1) * length);
      const own = { ...trailer, index, checksums };
      return new BatchedArchive(context, this.devices[at]!, { key, txn: caller.txn }, own, fragment);
    });
    for (const device of this.devices) device.openUploads++;
    this.#changedAt = clock.elapsed();
    const steps: ReceiveSteps = {
      isIntent: false,
      isBatch: true,
      idleMs: () => clock.elapsed() - this.#changedAt,
      seal: () => unlessAllFail(this.archives.map(({ sealed }) => sealed)),
      commit: () => unlessAllFail(this.archives.map((archive) => archive.commit())),
      withdraw: () => unlessAllFail(this.archives.map((archive) => archive.withdraw())),
    };
    this.#actor = createTracedActor(receiveMachine, steps, clock, untraced);
    this.#actor.subscribe((snapshot) => this.#onSnapshot(snapshot));
    this.#actor.start();
    this.#send('FOOTER');
  }

  archiveOn(id: string): BatchedArchive {
    const archive = this.archives.find(({ device }) => device.localDevice.id === id);
    if (!archive) throw new StoreError('bad-message', `a batch that has nothing for ${id}`);
    return archive;
  }

  /** Gives each archive's commit. */
  commit(): Promise<void>[] {
    this.#send('COMMIT');
    if (this.#state !== 'committing') throw new StoreError('gone', `an upload that is ${this.#state}`);
    return this.archives.map((archive) => archive.commit());
  }

  abort(): Promise<void> {
    this.#send('ABORT');
    return this.#ended.promise;
  }

  stop(): void {
    this.#send('STOP');
    // A batch that is busy on its disks ignores that, and would then wait for the sender again.
    this.#actor.subscribe(({ value }) => value === 'pending' && this.#send('STOP'));
  }

  #send(type: 'FOOTER' | 'COMMIT' | 'ABORT' | 'STOP'): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send({ type });
  }

  #onSnapshot({ value: state, status, context: { cause } }: SnapshotFrom<typeof receiveMachine>): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#changedAt = this.context.clock.elapsed();
    if (status !== 'done') return;
    this.forget();
    for (const device of this.devices) device.openUploads--;
    for (const archive of this.archives) archive.end(state, cause);
    this.#ended.resolve();
  }
}

export function batchHandlers(
  context: ActorContext,
  devices: Devices,
  uploads: Uploads,
): Handlers<typeof batchCalls> {
  function find(id: string): IncomingBatch {
    const batch = uploads.get(id);
    if (!(batch instanceof IncomingBatch)) throw new StoreError('gone', `upload ${id}`);
    return batch;
  }

  return {
    async 'batch.store'(request, caller) {
      const { upload: id } = request;
      // The batch is registered before any I/O, so that it holds off reclaim from before the devices tell what they hold.
      if (!uploads.has(id))
        uploads.set(id, new IncomingBatch(context, devices, request, caller, () => uploads.delete(id)));
      const results: ReplyOf<'batch.store'>['results'] = await Promise.all(
        find(id).archives.map(({ sealed }) => sealed.catch((error: unknown) => ({ fault: faultOf(error) }))),
      );
      return { results, now: context.clock.now() };
    },
    async 'batch.commit'({ upload }) {
      const commits = find(upload).commit();
      return { faults: await Promise.all(commits.map((commit) => commit.then(() => null, faultOf))) };
    },
    'batch.held'({ upload, device }) {
      const batch = find(upload);
      const { sealed } = batch.archiveOn(device);
      const listed = onDevice(devices, device, async ({ localDevice, reader }) => {
        await localDevice.awaitStalledCall();
        return reader.holding(batch.key);
      });
      return Promise.race([sealed, listed]).then(({ holding }) => ({ holding, now: context.clock.now() }));
    },
    async 'batch.await'({ upload, device, phase }) {
      const { sealed, committed } = find(upload).archiveOn(device);
      const step = phase === 'footer' ? sealed : committed;
      if (!step) throw new StoreError('gone', `the commit of upload ${upload}`);
      await step;
      return {};
    },
  };
}
