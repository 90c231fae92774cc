// A device's side of a PUT: the `upload.*` calls, the upload that they drive, and its machine. The machine holds the
// phases, and fragments flow past it, straight to the backend. An archive is stored only if every fragment matches the
// checksum in the sender's footer.
import assert from 'node:assert';
import {
  type Actor,
  type AnyEventObject,
  assign,
  fromPromise,
  setup,
  type SnapshotFrom,
  type StateValueFrom,
} from 'xstate';
import { type ArchiveId, checksumAt, isCoherent, segmentCount } from '#archive';
import { crc32 } from '#codec';
import {
  type ActorContext,
  type Caller,
  type Handlers,
  IDLE_LIMIT_MS,
  isFault,
  type ObjectKey,
  type RequestOf,
  type storageCalls,
  StoreError,
  type Tombstone,
  type Trailer,
} from '#protocol';
import { createTracedActor, type Deferred, deferred, release } from '#runtime';
import type { ArchiveWriter } from './backend.js';
import { type Devices, onDevice, type StorageDevice } from './storage-device.js';

const MAX_UPLOADS_PER_DEVICE = 2048;
const MAX_SEGMENTS = 2 ** 21;
const MAX_ARCHIVE_BYTES = 2 ** 36;

/** An upload to one device, or a batch of them. While it is open, repair and reclaim leave its object alone. */
export interface OpenUpload {
  readonly key: ObjectKey;
  readonly caller: Caller;
  readonly devices: readonly StorageDevice[];
  abort(): Promise<void>;
  /** Stops waiting for the sender, because the process is stopping. */
  stop(): void;
}

/** The open uploads of a process, by the ids that their senders gave them. */
export type Uploads = Map<string, OpenUpload>;

export function findUpload(uploads: Uploads, id: string): IncomingUpload {
  const upload = uploads.get(id);
  if (!(upload instanceof IncomingUpload)) throw new StoreError('gone', `upload ${id}`);
  return upload;
}

/** Throws if the device takes no further upload, so that its sender can turn to a handoff. */
export function expectOpening(
  { localDevice, openUploads }: StorageDevice,
  { length, deletes, usesReserve }: Pick<RequestOf<'upload.open'>, 'length' | 'deletes' | 'usesReserve'>,
): void {
  if (openUploads >= MAX_UPLOADS_PER_DEVICE) throw new StoreError('busy', localDevice.id);
  localDevice.expectWritable();
  // Like a tombstone, a delete intent may use the reserve, because deleting is what helps a full disk.
  if (!deletes && !usesReserve) localDevice.expectRoom(length ?? 0);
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

/** What the machine needs of its upload. */
export interface ReceiveSteps {
  /** A delete intent is an empty archive, whose commit puts a tombstone in its place. */
  readonly isIntent: boolean;
  /** A batch brings its footers along, and is committed while a device beyond the quorum may still be syncing. */
  readonly isBatch?: boolean;
  /** How long ago the sender was last heard. */
  idleMs(): number;
  seal(signal: AbortSignal): Promise<unknown>;
  commit(): Promise<void>;
  withdraw(): Promise<void>;
}

type ReceiveEvent = { type: 'FOOTER' | 'COMMIT' | 'ABORT' | 'STOP' } | { type: 'FAULT'; error: unknown };

const stepsOf = ({ context }: { context: { steps: ReceiveSteps } }): ReceiveSteps => context.steps;
const fail = { target: 'failed', actions: 'keepCause' } as const;
/** An archive stays, since another device may have committed it. An intent is of no use without its sender. */
const leftPending = [{ guard: 'isIntent', target: 'withdrawing' }, { target: 'uncommitted' }] as const;

export const receiveMachine = setup({
  types: {
    input: {} as ReceiveSteps,
    context: {} as { steps: ReceiveSteps; cause?: unknown },
    events: {} as ReceiveEvent,
  },
  actors: {
    seal: fromPromise<unknown, ReceiveSteps>(({ input, signal }) => input.seal(signal)),
    commit: fromPromise<void, ReceiveSteps>(({ input }) => input.commit()),
    withdraw: fromPromise<void, ReceiveSteps>(({ input }) => input.withdraw()),
  },
  guards: {
    wasHeard: ({ context }) => context.steps.idleMs() < IDLE_LIMIT_MS,
    isIntent: ({ context }) => context.steps.isIntent,
    isBatch: ({ context }) => !!context.steps.isBatch,
  },
  actions: { keepCause: assign({ cause: ({ event }: { event: AnyEventObject }): unknown => event.error }) },
  delays: { idle: ({ context }) => Math.max(1, Math.ceil(IDLE_LIMIT_MS - context.steps.idleMs())) },
}).createMachine({
  id: 'receive',
  context: ({ input }) => ({ steps: input }),
  initial: 'receiving',
  states: {
    receiving: {
      description: 'Writes fragments to a temporary file as they arrive.',
      on: { FOOTER: 'sealing', ABORT: 'aborted', STOP: 'aborted', FAULT: fail },
      after: { idle: [{ guard: 'wasHeard', target: 'receiving', reenter: true }, { target: 'aborted' }] },
    },
    sealing: {
      description: 'Verifies the archive against the footer, syncs it and gives it its name.',
      invoke: { src: 'seal', input: stepsOf, onDone: 'pending', onError: fail },
      on: { ABORT: 'withdrawing', COMMIT: { guard: 'isBatch', target: 'committing' } },
    },
    pending: {
      description: 'The archive is on disk, and waits for the commit.',
      on: { COMMIT: 'committing', ABORT: 'withdrawing', STOP: leftPending },
      after: { idle: [{ guard: 'wasHeard', target: 'pending', reenter: true }, ...leftPending] },
    },
    committing: {
      description: 'Marks the archive durable, syncs the folder and removes older versions.',
      invoke: { src: 'commit', input: stepsOf, onDone: 'durable', onError: fail },
    },
    withdrawing: {
      description: 'Removes an archive whose sender gave up.',
      invoke: { src: 'withdraw', input: stepsOf, onDone: 'aborted', onError: fail },
    },
    durable: {
      description: 'The archive and its commit are on disk.',
      type: 'final',
    },
    uncommitted: {
      description: 'No commit came. Another device may have had it, so the file stays for repair to judge.',
      type: 'final',
    },
    aborted: {
      description: 'The sender gave up or went quiet. Nothing is kept.',
      type: 'final',
    },
    failed: {
      description: 'The disk failed, or the archive was refused.',
      type: 'final',
    },
  },
});

/** Passes an archive's fragments on to the backend, and notes what arrived so that the footer can be checked. */
export class ReceivedFragments {
  readonly #checksums = new Map<number, number>();
  readonly #writes = new Map<number, Promise<void>>();
  #fragmentSize: number | undefined;
  #length = 0;

  constructor(
    private readonly device: StorageDevice,
    private readonly writer: ArchiveWriter,
  ) {}

  /** Fragments may come in any order. A repeated one is written once. */
  write(segment: number, fragmentSize: number, bytes: Uint8Array): Promise<void> {
    if (!this.#writes.has(segment)) {
      this.#accept(segment, fragmentSize, bytes);
      this.#writes.set(segment, this.writer.write(segment * fragmentSize, bytes));
    }
    return this.#writes.get(segment)!;
  }

  /** Compares what arrived with what the sender says it sent, and finishes the archive. */
  async finish(trailer: Trailer, lastFragment: Uint8Array): Promise<void> {
    if (!isCoherent(trailer)) throw new StoreError('bad-message', 'the footer of an archive');
    const segments = segmentCount(trailer);
    const isLastNew = lastFragment.length > 0 && !this.#checksums.has(segments - 1);
    if (isLastNew) this.#accept(segments - 1, trailer.partSize, lastFragment);
    if (
      this.#length !== trailer.length ||
      this.#checksums.size !== segments ||
      (segments > 0 && this.#fragmentSize !== trailer.partSize)
    ) {
      throw new StoreError('corrupt', `an archive of ${this.#length} bytes in place of ${trailer.length}`);
    }
    for (let segment = 0; segment < segments; segment++)
      if (this.#checksums.get(segment) !== checksumAt(trailer, segment))
        throw new StoreError('corrupt', `fragment ${segment} of an archive`);
    await this.writer.finish(trailer, isLastNew ? lastFragment : new Uint8Array(0));
  }

  #accept(segment: number, fragmentSize: number, bytes: Uint8Array): void {
    this.#fragmentSize ??= fragmentSize;
    if (
      fragmentSize !== this.#fragmentSize ||
      bytes.length > fragmentSize ||
      segment >= MAX_SEGMENTS ||
      segment * fragmentSize > MAX_ARCHIVE_BYTES
    ) {
      throw new StoreError('bad-message', `fragment ${segment} of an archive`);
    }
    this.device.localDevice.takeRoom(bytes.length);
    this.#length += bytes.length;
    this.#checksums.set(segment, crc32(bytes));
  }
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
