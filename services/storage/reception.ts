// One upload to one device. It turns the sender's calls into events of the receive machine, and answers each
// call when the machine has got as far as the call asks.
import type { Actor, SnapshotFrom, StateValueFrom } from 'xstate';
import {
  type ActorContext,
  type Caller,
  isFault,
  type ObjectKey,
  type RequestOf,
  StoreError,
  type Tombstone,
} from '#protocol';
import { createTracedActor, type Deferred, deferred } from '#runtime';
import { TempArchive } from './draft.js';
import { type Incoming, type ReceiveEvent, receiveMachine } from './receive-machine.js';
import type { Shelf } from './shelf.js';

export class IncomingUpload {
  readonly #incoming: Incoming;
  readonly #actor: Actor<typeof receiveMachine>;
  /** Each gives the fault that kept the machine from getting there, if any. */
  readonly #sealed: Deferred<Error | undefined> = deferred();
  readonly #ended: Deferred<Error | undefined> = deferred();
  #state: StateValueFrom<typeof receiveMachine> = 'receiving';
  #heardAt: number;

  constructor(
    private readonly context: ActorContext,
    readonly shelf: Shelf,
    readonly key: ObjectKey,
    readonly caller: Caller,
    private readonly forget: () => void,
    deletes?: Incoming['deletes'],
  ) {
    const { clock, tracer } = context;
    const { localDevice } = shelf;
    this.#heardAt = clock.elapsed();
    this.#incoming = {
      shelf,
      key,
      draft: new TempArchive(localDevice, shelf.scratch),
      generation: localDevice.generation,
      deletes,
      idleMs: () => clock.elapsed() - this.#heardAt,
    };
    const trace = tracer.begin({
      machine: 'receive',
      txn: caller.txn,
      lane: localDevice.id,
      subject: key.hash,
    });
    this.#actor = createTracedActor(receiveMachine, this.#incoming, clock, trace);
    this.#actor.subscribe((snapshot) => this.#changed(snapshot));
    this.#actor.start();
  }

  async data({ segment, partSize, bytes }: RequestOf<'upload.data'>): Promise<void> {
    if (this.#state !== 'receiving') throw new StoreError('gone', 'a part after the footer');
    this.renew();
    const { draft, generation } = this.#incoming;
    try {
      // The reply is only credit for the next fragment. The footer's vouches for the disk.
      await this.shelf.localDevice.useUnvouched(
        async () => draft.write(segment, partSize, bytes),
        generation,
      );
    } catch (error) {
      this.#send({ type: 'FAULT', error });
      throw error;
    }
  }

  async footer(footer: RequestOf<'upload.footer'>): Promise<void> {
    const { object, index } = footer.trailer;
    this.#incoming.footer ??= { version: object.version, index, ...footer };
    this.#send({ type: 'FOOTER' });
    const fault = await this.#sealed.promise;
    if (fault) throw fault;
  }

  async commit(tombstone?: Tombstone): Promise<void> {
    if (!tombstone !== !this.#incoming.deletes)
      throw new StoreError(
        'bad-message',
        'a delete intent, and no other upload, is committed by a tombstone',
      );
    if (this.#state !== 'pending' && this.#state !== 'committing')
      throw new StoreError('gone', 'a commit before the footer');
    this.#incoming.tombstone = tombstone;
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

  /** For a process that is stopping: it waits for the sender no longer. */
  stop(): void {
    this.#send({ type: 'STOP' });
    // One that is busy on its disk would then wait for the sender again.
    void this.#sealed.promise.then(() => this.#send({ type: 'STOP' }));
  }

  /** A late call may find the machine ended. */
  #send(event: ReceiveEvent): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send(event);
  }

  #changed({ value: state, status, context: { cause } }: SnapshotFrom<typeof receiveMachine>): void {
    if (state === this.#state) return;
    this.#state = state;
    this.renew();
    if (state === 'pending') this.#sealed.resolve(undefined);
    if (status !== 'done') return;
    this.forget();
    const { shelf } = this;
    const { txn } = this.caller;
    const { footer, draft } = this.#incoming;
    if (footer?.unchangedSince !== undefined) shelf.turns.end(this.key, footer.version);
    if (state === 'durable') {
      this.context.log.debug({ txn, device: shelf.localDevice.id }, 'committed an archive');
      return this.#ended.resolve(undefined);
    }
    const fault = cause instanceof Error ? cause : new StoreError('gone', `an upload that is ${state}`);
    if (state === 'failed' && !isFault(fault, 'contended')) {
      this.context.log.warn(
        { txn, device: shelf.localDevice.id, reason: fault.message },
        'could not store an archive',
      );
    }
    void draft.discard();
    this.#sealed.resolve(fault);
    this.#ended.resolve(fault);
  }
}
