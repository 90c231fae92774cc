// A device's side of a PUT: the `upload.*` calls, and the upload that they drive through the receive machine.
import assert from 'node:assert';
import type { Actor, SnapshotFrom, StateValueFrom } from 'xstate';
import type { ArchiveId } from '#archive';
import {
  type ActorContext,
  type Caller,
  type Handlers,
  isFault,
  type ObjectKey,
  type RequestOf,
  type storageCalls,
  StoreError,
  type Tombstone,
} from '#protocol';
import { createTracedActor, type Deferred, deferred, release } from '#runtime';
import type { ArchiveWriter } from './backend.js';
import { expectOpening, type OpenUpload, type Uploads } from './open-uploads.js';
import { type ReceiveEvent, receiveMachine, type ReceiveSteps } from './receive-machine.js';
import { ReceivedFragments } from './received-fragments.js';
import { type Devices, onDevice, type StorageDevice } from './storage-device.js';

export function findUpload(uploads: Uploads, id: string): IncomingUpload {
  const upload = uploads.get(id);
  if (!(upload instanceof IncomingUpload)) throw new StoreError('gone', `upload ${id}`);
  return upload;
}

type UploadCall = Extract<keyof typeof storageCalls, `upload.${string}`>;

export function uploadHandlers(
  context: ActorContext,
  devices: Devices,
  uploads: Uploads,
): Pick<Handlers<typeof storageCalls>, UploadCall> {
  /** Uploads that wait for a check of their disk. An abort takes one out, so that it is not opened afterwards. */
  const opening = new Set<string>();

  async function open(
    device: StorageDevice,
    request: RequestOf<'upload.open'>,
    caller: Caller,
  ): Promise<void> {
    const { upload: id } = request;
    if (!opening.has(id)) throw new StoreError('gone', `upload ${id}`);
    expectOpening(device, request);
    // The upload is registered before any I/O, so that an abort right behind this call finds it.
    if (!uploads.has(id)) {
      const forget = (): void => {
        if (uploads.delete(id)) device.openUploads--;
      };
      uploads.set(id, new IncomingUpload(context, device, request, caller, forget));
      device.openUploads++;
    }
    await device.localDevice.awaitStalledCall();
  }

  return {
    async 'upload.open'(request, caller) {
      opening.add(request.upload);
      try {
        return await onDevice(devices, request.device, async (device) => {
          await open(device, request, caller);
          return { ...(await device.reader.holding(request.key)), now: context.clock.now() };
        });
      } finally {
        opening.delete(request.upload);
      }
    },
    async 'upload.data'(request) {
      const upload = findUpload(uploads, request.upload);
      await upload.data(request).finally(() => release(request.bytes));
      return {};
    },
    async 'upload.footer'(request) {
      await findUpload(uploads, request.upload).footer(request);
      return {};
    },
    async 'upload.commit'({ upload }) {
      await findUpload(uploads, upload).commit();
      return {};
    },
    async 'upload.abort'({ upload }) {
      opening.delete(upload);
      await uploads.get(upload)?.abort();
      return {};
    },
    'upload.renew'({ upload }) {
      findUpload(uploads, upload).renew();
      return {};
    },
  };
}

type Footer = RequestOf<'upload.footer'> & ArchiveId;

/** Turns a sender's calls into events of the machine, and answers each when the machine has got that far. */
export class IncomingUpload implements OpenUpload {
  readonly key: ObjectKey;
  readonly devices: readonly StorageDevice[];
  readonly #deletes: RequestOf<'upload.open'>['deletes'];
  /** The disk's generation when the upload began. A disk that has been away since then fails the upload. */
  readonly #generation: number;
  readonly #writer: ArchiveWriter;
  readonly #fragments: ReceivedFragments;
  readonly #actor: Actor<typeof receiveMachine>;
  /** Each of these two resolves to the fault that kept the machine from getting there, if any. */
  readonly #sealed: Deferred<Error | undefined> = deferred();
  readonly #ended: Deferred<Error | undefined> = deferred();
  #state: StateValueFrom<typeof receiveMachine> = 'receiving';
  #heardAt: number;
  #footer: Footer | undefined;
  #tombstone: Tombstone | undefined;
  /** The work of the state `sealing`, which may outlast that state. It tells whether the archive was added. */
  #sealing: Promise<boolean> | undefined;

  constructor(
    private readonly context: ActorContext,
    readonly device: StorageDevice,
    { key, deletes }: RequestOf<'upload.open'>,
    readonly caller: Caller,
    private readonly forget: () => void,
  ) {
    const { clock, tracer } = context;
    const { id, generation } = device.localDevice;
    this.key = key;
    this.devices = [device];
    this.#deletes = deletes;
    this.#generation = generation;
    this.#heardAt = clock.elapsed();
    this.#writer = device.objects.beginWrite(key);
    this.#fragments = new ReceivedFragments(device, this.#writer);
    const steps: ReceiveSteps = {
      isIntent: !!deletes,
      idleMs: () => clock.elapsed() - this.#heardAt,
      seal: (signal) => (this.#sealing = this.#seal(signal)),
      commit: () => this.#commit(),
      withdraw: () => this.#withdraw(),
    };
    const trace = tracer.begin({ machine: 'receive', txn: caller.txn, lane: id, subject: key.hash });
    this.#actor = createTracedActor(receiveMachine, steps, clock, trace);
    this.#actor.subscribe((snapshot) => this.#onSnapshot(snapshot));
    this.#actor.start();
  }

  async data({ segment, partSize, bytes }: RequestOf<'upload.data'>): Promise<void> {
    if (this.#state !== 'receiving') throw new StoreError('gone', 'a fragment after the footer');
    this.renew();
    try {
      // This reply is only credit for the next fragment. The reply to the footer vouches for the disk.
      await this.device.localDevice.useUnvouched(
        async () => this.#fragments.write(segment, partSize, bytes),
        this.#generation,
      );
    } catch (error) {
      this.#send({ type: 'FAULT', error });
      throw error;
    }
  }

  async footer(footer: RequestOf<'upload.footer'>): Promise<void> {
    const { object, index } = footer.trailer;
    this.#footer ??= { version: object.version, index, ...footer };
    this.#send({ type: 'FOOTER' });
    const fault = await this.#sealed.promise;
    if (fault) throw fault;
  }

  async commit(tombstone?: Tombstone): Promise<void> {
    if (!tombstone !== !this.#deletes)
      throw new StoreError(
        'bad-message',
        'a delete intent, and no other upload, is committed by a tombstone',
      );
    if (this.#state !== 'pending' && this.#state !== 'committing')
      throw new StoreError('gone', 'a commit before the footer');
    this.#tombstone = tombstone;
    this.#send({ type: 'COMMIT' });
    const fault = await this.#ended.promise;
    if (fault) throw fault;
  }

  async abort(): Promise<void> {
    this.#send({ type: 'ABORT' });
    await this.#ended.promise;
  }

  renew(): void {
    this.#heardAt = this.context.clock.elapsed();
  }

  stop(): void {
    this.#send({ type: 'STOP' });
    // An upload that is busy on its disk ignores that, and would then wait for the sender again.
    void this.#sealed.promise.then(() => this.#send({ type: 'STOP' }));
  }

  #seal(signal: AbortSignal): Promise<boolean> {
    const { objects, expiryIndex: deadlines } = this.device;
    return this.#onDisk(async (footer) => {
      await this.#fragments.finish(footer.trailer, footer.bytes);
      if (signal.aborted) return false;
      const { unchangedSince: since, guard } = footer;
      const condition = since === undefined ? undefined : { since, modified: this.#deletes?.modified };
      const guarded = guard && { ...guard, object: footer.trailer.object };
      await objects.addArchive(this.key, this.#writer, footer, condition, guarded);
      await deadlines.note(this.key, footer.trailer.object.headers);
      return true;
    });
  }

  #commit(): Promise<void> {
    const { objects } = this.device;
    const tombstone = this.#tombstone;
    const isConditional = this.#footer?.unchangedSince !== undefined;
    if (!tombstone)
      return this.#onDisk((footer) => objects.commit(this.key, footer, { isConditional, isJustAdded: true }));
    // The intent is withdrawn only afterwards, so that a rival always meets the intent or the tombstone.
    return this.#onDisk(({ version }) =>
      objects.addTombstone(this.key, tombstone, { intent: isConditional ? version : undefined }),
    ).finally(() => this.#withdraw());
  }

  async #withdraw(): Promise<void> {
    // A write or a sync that is under way cannot be called back, and the archive must not be discarded under it.
    if (!(await this.#sealing)) return;
    await this.#onDisk((footer) => this.device.objects.withdrawArchive(this.key, this.#writer, footer));
  }

  #onDisk<T>(work: (footer: Footer) => Promise<T>): Promise<T> {
    const footer = this.#footer;
    assert(footer, 'Every state that works on the disk comes after the footer.');
    return this.device.localDevice.use(() => work(footer), this.#generation);
  }

  /** A late call may find that the machine has ended. */
  #send(event: ReceiveEvent): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send(event);
  }

  #onSnapshot({ value: state, status, context: { cause } }: SnapshotFrom<typeof receiveMachine>): void {
    if (state === this.#state) return;
    this.#state = state;
    this.renew();
    if (state === 'pending') this.#sealed.resolve(undefined);
    if (status !== 'done') return;
    this.forget();
    if (this.#footer) this.device.objects.endWrite(this.key, this.#writer, this.#footer);
    if (this.#footer?.unchangedSince !== undefined)
      this.device.objects.conditions.endTurn(this.key, this.#footer.version);
    const where = { txn: this.caller.txn, device: this.device.localDevice.id };
    if (state === 'durable') {
      this.context.log.debug(where, 'committed an archive');
      return this.#ended.resolve(undefined);
    }
    const fault = cause instanceof Error ? cause : new StoreError('gone', `an upload that is ${state}`);
    if (state === 'failed' && !isFault(fault, 'contended', 'locked', 'precondition-failed'))
      this.context.log.warn({ ...where, reason: fault.message }, 'could not store an archive');
    void this.#writer.discard();
    this.#sealed.resolve(fault);
    this.#ended.resolve(fault);
  }
}
