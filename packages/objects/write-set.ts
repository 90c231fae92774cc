// The devices that one version is being written to. A write set checks the body, hands each device its fragments at
// the pace of the slowest one that it keeps, and counts their answers. The PUT machine decides what follows from a
// count.
import assert from 'node:assert';
import {
  type Holding,
  isFault,
  messageOf,
  type ObjectRecord,
  type RequestOf,
  StoreError,
  type Version,
  type WriteGuard,
} from '#protocol';
import type { Device, DeviceId } from '#ring';
import { plainMd5, releaseAll } from '#runtime';
import { ArchiveUpload, type Footer, type ArchiveUploadOptions, MAX_INLINE_BYTES } from './archive-upload.js';
import { sendBatches } from './batch-upload.js';
import { archiveLength, type Index } from './coding.js';
import type { Operation } from './core.js';
import { DeviceClocks } from './device-clocks.js';
import type { Placement } from './placement.js';
import { cutSegments } from './segments.js';
import { MAX_OBJECT_BYTES, type SizeAndEtag, type Upload } from './types.js';
import { Wakeup } from './wakeup.js';
import {
  collectVotes,
  isOnEveryPrimary,
  isQuorum,
  type QuorumRule,
  RingSelection,
  type Selected,
  type Selection,
  type Votes,
  type WriteTarget,
} from './write-quorum.js';

export interface WritePlan {
  placement: Placement;
  /** The object's size, if it is known, so that a disk without room refuses at once. */
  size?: number;
  /** Says that the primaries get their whole archives without being asked first. `suitsBatches` must hold. */
  isBatched?: boolean;
  /** Makes the write conditional: the primaries refuse it if they hold anything later. */
  unchangedSince?: Version;
  /** Makes the write a delete intent, which has no data and is committed by a tombstone of that version. */
  deletes?: RequestOf<'upload.open'>['deletes'] & { tombstone: Version };
  usesReserve?: Upload['usesReserve'];
  /** Devices that must not be selected, since they had no room for an earlier attempt. */
  outOfRoom?: ReadonlySet<DeviceId>;
  /** Says that the version may already be committed elsewhere, as for a repair or a migration. */
  isCopy?: boolean;
  /** Takes the place of the ring's selection, which is content with a quorum. */
  selection?: Selection;
  /** A repair names its own devices in place of the ring's, and keeps the segment size of the existing archives. */
  repairs?: { selection: Selection; segmentSize: number };
}

export interface WriteMember extends WriteTarget {
  index: Index;
  upload: ArchiveUpload;
}

/** One segment's fragments, which the write set releases. They are in the order of `indexes`, or else in the code's. */
export interface Stripe {
  fragments: readonly Uint8Array[];
  indexes?: readonly Index[];
}

function fragmentFor({ index }: Pick<WriteMember, 'index'>, { fragments, indexes }: Stripe): Uint8Array {
  const fragment = fragments[indexes ? indexes.indexOf(index) : (index ?? 0)];
  assert(fragment, 'Every device has a fragment in a stripe.');
  return fragment;
}

/** Passes a body on, and throws as soon as it is too large, differs from its declared size, or breaks off. */
export async function* checkLength(
  { body, size: declared, maxSize = MAX_OBJECT_BYTES }: Pick<Upload, 'body' | 'size' | 'maxSize'>,
  subject: string,
): AsyncGenerator<Uint8Array, void> {
  let size = 0;
  try {
    for await (const chunk of body) {
      size += chunk.length;
      if (size > maxSize) throw new StoreError('too-large', subject);
      if (size > (declared ?? Infinity))
        throw new StoreError('bad-request', `${subject} is longer than was declared`);
      yield chunk;
    }
  } catch (error) {
    throw isFault(error) ? error : new StoreError('short-body', `${subject} (${messageOf(error)})`, error);
  }
  if (size < (declared ?? 0))
    throw new StoreError('short-body', `${subject}, at ${size} of ${declared} bytes`);
}

export class WriteSet {
  /** The devices that were selected, and have not been dropped. */
  members: readonly WriteMember[] = [];
  /** What the devices held when they were selected. */
  holdings: readonly Holding[] = [];
  /** Why each device fell out of the write after it was selected. */
  readonly failures = new Map<Device, unknown>();
  /** Resolves when the devices beyond the quorum have answered the latest phase too. */
  settled: Promise<readonly WriteMember[]> = Promise.resolve([]);
  /** Is called whenever a device is dropped, and told whether the rest are still a quorum. */
  onDrop: ((left: Votes) => void) | undefined;
  /** What the devices must check at the footer. A lock or a time in it needs a majority of the primaries. */
  guard: WriteGuard | undefined;
  readonly clocks: DeviceClocks;
  readonly #selection: Selection;
  readonly #segmentSize: number;
  readonly #uploadOptions: ArchiveUploadOptions;
  readonly #invited: ArchiveUpload[] = [];
  readonly #wakeup: Wakeup;
  #inline: Stripe | undefined;

  constructor(
    private readonly operation: Operation,
    readonly plan: WritePlan,
  ) {
    const { placement, size, unchangedSince, deletes, usesReserve, outOfRoom, isCopy, repairs } = plan;
    const { key, coding, policy } = placement;
    this.#selection =
      plan.selection ??
      repairs?.selection ??
      new RingSelection(operation, placement, { conditional: unchangedSince !== undefined, outOfRoom });
    this.#segmentSize = repairs?.segmentSize ?? policy.segmentSize;
    this.#uploadOptions = {
      key,
      partSize: coding.fragmentSize(this.#segmentSize),
      length: size && archiveLength(coding, size, this.#segmentSize),
      deletes: deletes && { modified: deletes.modified },
      usesReserve,
      isCopy,
    };
    this.clocks = new DeviceClocks(operation.core.context.clock);
    this.#wakeup = new Wakeup(operation.core.context.clock);
  }

  get takesHandoffs(): boolean {
    return !!this.#selection.askHandoffs;
  }

  /** Opens an upload on each device that is asked. With a quorum, those that are not needed are let go. */
  async select(round: 'askPrimaries' | 'askHandoffs', sent?: Map<Device, ArchiveUpload>): Promise<Votes> {
    const selected = await this.#selection[round]?.(async (device) => {
      const upload = sent?.get(device) ?? new ArchiveUpload(this.operation, device, this.#uploadOptions);
      this.#invited.push(upload);
      const report = await upload.open();
      this.clocks.note(report.now);
      return report;
    });
    assert(selected, 'Handoffs are asked only for a write that takes them.');
    if (selected.isQuorum) this.#keepSelected(selected);
    return selected;
  }

  /** Takes the place of `select` after a small body has been read. There is a quorum only if every primary accepts. */
  sendBatches(object: ObjectRecord): Promise<Votes> {
    const { primaries, coding } = this.plan.placement;
    assert(this.#inline || object.size === 0, 'A batch carries the whole of each archive.');
    const archives = primaries.map((device, slot) => ({
      device,
      footer: this.footerFor({ index: coding.indexOf(slot), primary: true }, object),
    }));
    return this.select('askPrimaries', sendBatches(this.operation, this.#uploadOptions, archives));
  }

  /** Cuts a body into segments, encodes and sends them, and checks the body's length and ETag. */
  async sendBody(
    upload: Pick<Upload, 'body' | 'size' | 'maxSize' | 'etag'>,
    subject: string,
    signal: AbortSignal,
  ): Promise<SizeAndEtag> {
    const { core } = this.operation;
    const { coding } = this.plan.placement;
    core.transfers++;
    try {
      const sent = await cutSegments(checkLength(upload, subject), upload.size ?? Infinity, {
        segmentSize: this.#segmentSize,
        md5: (core.context.md5 ?? plainMd5)(),
        signal,
        send: (segment, isWholeBody) =>
          this.sendStripe(
            segment.length,
            isWholeBody,
            () => ({ fragments: coding.encode([segment]) }),
            signal,
          ),
      });
      if (upload.etag !== undefined && upload.etag.toLowerCase() !== sent.etag)
        throw new StoreError('bad-etag', subject);
      return sent;
    } finally {
      core.transfers--;
    }
  }

  /**
   * Sends one segment's fragments, and returns once there is room for the next. A stripe takes memory, so `make` is
   * called only when its turn has come.
   */
  async sendStripe(
    segmentBytes: number,
    isWholeBody: boolean,
    make: () => Stripe,
    signal: AbortSignal,
  ): Promise<void> {
    signal.throwIfAborted();
    if (isWholeBody && this.plan.placement.coding.fragmentSize(segmentBytes) <= MAX_INLINE_BYTES) {
      this.#inline = make();
      return;
    }
    const leave = await this.operation.core.sending.enter(segmentBytes);
    if (signal.aborted) leave();
    signal.throwIfAborted();
    const stripe = make();
    // The memory budget is given back when half of the devices have answered, so that a slow one keeps no other upload
    // out.
    let awaited = this.members.length / 2;
    const sendings = this.members.map((member) =>
      member.upload
        .send(fragmentFor(member, stripe))
        .catch((error: unknown) => this.#drop(member, error))
        .finally(() => {
          awaited--;
          if (awaited <= 0) leave();
          this.#wakeup.signal();
        }),
    );
    void Promise.all(sendings).then(() => {
      leave();
      releaseAll(stripe.fragments);
    });
    await this.#awaitRoom(signal);
  }

  footerFor(member: Pick<WriteMember, 'index' | 'primary'>, object: ObjectRecord): Footer {
    const { placement, unchangedSince } = this.plan;
    return {
      archive: {
        object,
        index: member.index,
        scheme: placement.coding.scheme,
        segmentSize: this.#segmentSize,
      },
      inline: this.#inline && fragmentFor(member, this.#inline),
      unchangedSince: member.primary ? unchangedSince : undefined,
      guard: this.guard,
    };
  }

  /** Runs a phase on every member, and returns once a quorum has done it or none can. */
  async vote(phase: (member: WriteMember) => Promise<void>): Promise<Votes> {
    const noting = (member: WriteMember): Promise<void> =>
      phase(member).catch((error: unknown) => {
        if (!this.failures.has(member.device)) this.failures.set(member.device, error);
        throw error;
      });
    const needsMajority = !!this.guard?.lock || this.guard?.notBefore !== undefined;
    const rule: QuorumRule = (done, awaited) =>
      this.#selection.isQuorum(done, awaited) &&
      (!needsMajority || isQuorum(this.plan.placement, done, awaited, true));
    const votes = await collectVotes(this.operation, this.members, noting, rule);
    this.settled = votes.settled;
    return votes;
  }

  /** Asks for a repair if a primary turns out to have missed the latest phase. A repair keeps track of that itself. */
  reportMisses(): void {
    const { placement, repairs } = this.plan;
    if (repairs) return;
    void this.settled.then((done) => {
      if (!isOnEveryPrimary(placement, done)) this.operation.core.reportDamage(placement.key, 'missed-write');
    });
  }

  /** Withdraws every archive. It may be called only while no commit has been sent. */
  abort(): void {
    this.members = [];
    for (const upload of this.#invited) void upload.abort();
    this.#wakeup.signal();
  }

  #keepSelected({ targets, holdings }: Selected): void {
    const { coding } = this.plan.placement;
    const members: WriteMember[] = [];
    for (const upload of this.#invited) {
      const target = targets.find(({ device }) => device === upload.device);
      if (target) members.push({ ...target, index: coding.indexOf(target.slot), upload });
      else void upload.abort();
    }
    assert(
      new Set(members.map(({ device }) => device.id)).size === members.length,
      'No device counts twice towards a quorum.',
    );
    this.members = members;
    this.holdings = holdings;
  }

  /** Waits until no member has a full window. One that lags is dropped, if the others are a quorum without it. */
  async #awaitRoom(signal: AbortSignal): Promise<void> {
    const { core } = this.operation;
    const { clock, directory } = core.context;
    for (let deadline = Infinity; ;) {
      signal.throwIfAborted();
      const window = core.window(this.#segmentSize);
      const full = this.members.filter(({ upload }) => upload.fragmentsUnderWay >= window);
      if (full.length === 0) return;
      const canSpare = this.#selection.isQuorum(
        this.members.filter((member) => !full.includes(member)),
        full.filter(({ device }) => !directory.isGone(device.id)),
      );
      deadline = canSpare ? Math.min(deadline, clock.elapsed() + core.fragmentDelay.ms) : Infinity;
      if (await this.#wakeup.wait(deadline)) continue;
      for (const member of full) {
        directory.suspect(member.device.id);
        this.#drop(member, new StoreError('timeout', 'it lags behind the other devices'));
      }
    }
  }

  #drop(member: WriteMember, error: unknown): void {
    if (!this.members.includes(member)) return;
    this.members = this.members.filter((other) => other !== member);
    this.failures.set(member.device, error);
    this.operation.trace.note(`was dropped: ${messageOf(error)}`, member.device.id);
    void member.upload.abort();
    this.onDrop?.({
      isQuorum: this.#selection.isQuorum(this.members, []),
      errors: [...this.failures.values()],
    });
  }
}
