import {
  type ActorContext,
  IDLE_LIMIT_MS,
  isFault,
  type ObjectKey,
  type RequestOf,
  StoreError,
  type Tombstone,
} from '#protocol';
import { type Deferred, deferred, type Phase, startSteps } from '#runtime';
import { Draft } from './draft.js';
import { type ReceiveEvent, receiveMachine, type ReceiveSteps } from './receive-machine.js';
import type { ArchiveId, Shelf } from './shelf.js';

type Footer = RequestOf<'upload.footer'>;

/**
 * One upload to one device: turns the sender's calls into events of its machine, and does the machine's I/O.
 * An upload that `deletes` is a delete intent: an empty archive, whose commit puts a tombstone in its place.
 */
export class Reception {
  readonly #draft: Draft;
  readonly #generation: number;
  readonly #send: (event: ReceiveEvent) => void;
  /** Each gives the fault that kept the machine from getting there, if any. */
  readonly #sealed: Deferred<Error | undefined> = deferred();
  readonly #ended: Deferred<Error | undefined> = deferred();
  #state = 'receiving';
  #footer: (Footer & ArchiveId) | undefined;
  #tombstone: Tombstone | undefined;
  #heardAt: number;

  constructor(
    private readonly context: ActorContext,
    readonly shelf: Shelf,
    readonly key: ObjectKey,
    readonly txn: string,
    private readonly forget: () => void,
    private readonly deletes?: RequestOf<'upload.open'>['deletes'],
  ) {
    this.#draft = new Draft(shelf.volume, shelf.scratch);
    this.#generation = shelf.volume.generation;
    this.#heardAt = context.clock.elapsed();
    const steps: ReceiveSteps = {
      seal: () => this.#seal(),
      commit: () => this.#commit(),
      withdraw: () => this.#withdraw(),
    };
    const trace = context.tracer.begin({ machine: 'receive', txn, lane: shelf.volume.id, subject: key.hash });
    this.#send = startSteps(receiveMachine, steps, trace, (phase) => this.#entered(phase));
  }

  async data({ segment, partSize, bytes }: RequestOf<'upload.data'>): Promise<void> {
    if (this.#state !== 'receiving') throw new StoreError('gone', 'a part after the footer');
    this.renew();
    try {
      // The reply is only credit for the next part. The footer's vouches for the disk.
      const write = async (): Promise<void> => this.#draft.write(segment, partSize, bytes);
      await this.shelf.volume.useUnvouched(write, this.#generation);
    } catch (error) {
      this.#send({ type: 'FAULT', error });
      throw error;
    }
  }

  async footer(footer: Footer): Promise<void> {
    const { object, index } = footer.trailer;
    this.#footer ??= { version: object.version, index, ...footer };
    this.#send({ type: 'FOOTER' });
    const fault = await this.#sealed.promise;
    if (fault) throw fault;
  }

  async commit(tombstone?: Tombstone): Promise<void> {
    if (!tombstone !== !this.deletes)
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
    if (this.#state === 'sealing' && (await this.#sealed.promise)) return;
    this.#send({ type: 'ABORT' });
    await this.#ended.promise;
  }

  renew(): void {
    this.#heardAt = this.context.clock.elapsed();
  }

  endIfIdle(idleMs = IDLE_LIMIT_MS): void {
    if (this.context.clock.elapsed() - this.#heardAt < idleMs) return;
    // Another device may have committed an archive, but an intent is of no use without its sender.
    this.#send({ type: this.deletes ? 'ABORT' : 'IDLE' });
  }

  #entered({ state, done, cause }: Phase<typeof receiveMachine>): void {
    this.#state = state;
    this.renew();
    if (state === 'pending') this.#sealed.resolve(undefined);
    if (!done) return;
    this.forget();
    const { txn, shelf } = this;
    if (this.#footer?.unchangedSince !== undefined) shelf.turns.end(this.key, this.#footer.version);
    if (state === 'durable') {
      this.context.log.debug({ txn, device: shelf.volume.id }, 'committed an archive');
      return this.#ended.resolve(undefined);
    }
    const fault = cause instanceof Error ? cause : new StoreError('gone', `an upload that is ${state}`);
    if (state === 'failed' && !isFault(fault, 'contended')) {
      this.context.log.warn(
        { txn, device: shelf.volume.id, reason: fault.message },
        'could not store an archive',
      );
    }
    void this.#draft.discard();
    this.#sealed.resolve(fault);
    this.#ended.resolve(fault);
  }

  #onDisk(work: () => Promise<void>): Promise<void> {
    return this.shelf.volume.use(async () => work(), this.#generation);
  }

  get #received(): Footer & ArchiveId {
    if (!this.#footer) throw new Error('the receiving machine went on without a footer');
    return this.#footer;
  }

  #seal(): Promise<void> {
    return this.#onDisk(async () => {
      const received = this.#received;
      await this.#draft.finish(received.trailer, received.bytes);
      const { unchangedSince: since } = received;
      const condition = since === undefined ? undefined : { since, modified: this.deletes?.modified };
      await this.shelf.addArchive(this.key, this.#draft.path, received, condition);
      await this.shelf.deadlines.note(this.key, received.trailer.object.headers);
    });
  }

  #commit(): Promise<void> {
    const received = this.#received;
    const conditional = received.unchangedSince !== undefined;
    const tombstone = this.#tombstone;
    if (!tombstone)
      return this.#onDisk(() => this.shelf.commit(this.key, received, { conditional, justAdded: true }));
    // The intent goes only afterwards, so that a rival always meets one of the two.
    return this.#onDisk(() =>
      this.shelf.addTombstone(this.key, tombstone, conditional ? received.version : undefined),
    ).finally(() => this.#withdraw());
  }

  #withdraw(): Promise<void> {
    const { version, index } = this.#received;
    return this.#onDisk(() =>
      this.shelf.remove(this.key, ({ archives }) =>
        archives.filter((file) => file.version === version && file.index === index && !file.durable),
      ),
    );
  }
}
