import { type ObjectRecord, type RequestOf, StoreError, type Tombstone, type Version } from '#protocol';
import type { DeviceId } from '#ring';
import { extend, plainMd5 } from '#runtime';
import type { Operation } from './core.js';
import { FanOut, type Lane, partFor } from './fan-out.js';
import type { Placement } from './placement.js';
import { awaitQuorum, type Crew, recruit, refusal } from './recruit.js';
import { cutSegments } from './segments.js';
import { ArchiveSender, MAX_RIDING_BYTES } from './sender.js';
import type { Digest, Upload } from './types.js';

/** One version on its way to one policy's devices, phase by phase. It knows nothing of containers. */
export class Write {
  /** After `commit`: resolves when the devices beyond the quorum have answered too. */
  settled: Promise<unknown> = Promise.resolve();
  readonly #senders = new Map<DeviceId, ArchiveSender>();
  readonly #footers = new Map<Lane, Promise<void>>();
  #fanOut: FanOut | undefined;
  #ridingParts: Uint8Array[] | undefined;

  /** With `unchangedSince`, devices refuse the write if they hold anything later. */
  constructor(
    private readonly operation: Operation,
    readonly placement: Placement,
    private readonly subject: string,
    private readonly unchangedSince?: Version,
  ) {}

  get devices(): DeviceId[] {
    return [...this.#footers.keys()].map((lane) => lane.device.id);
  }

  /** With `deletes` the version is a delete intent, which has no data and ends in `commitDelete`. */
  async open(size: number | undefined, deletes?: RequestOf<'upload.open'>['deletes']): Promise<Crew> {
    const { operation, placement } = this;
    const { coding, policy, key } = placement;
    const partSize = coding.partSize(policy.segmentSize);
    const length = size === undefined ? undefined : Math.ceil((size / policy.segmentSize) * partSize);
    const terms = { subject: this.subject, conditional: this.#conditional };
    const crew = await recruit(
      operation,
      placement,
      (device) => {
        const sender = new ArchiveSender(operation, device, key, partSize);
        this.#senders.set(device.id, sender);
        return sender.open(length, deletes);
      },
      terms,
    );
    const lanes: Lane[] = [];
    for (const sender of this.#senders.values()) {
      const seat = crew.seats.find(({ device }) => device === sender.device);
      if (seat) lanes.push(extend(seat, { sender }));
      else void sender.abort();
    }
    this.#fanOut = new FanOut(operation, placement, lanes, terms);
    return crew;
  }

  async data(upload: Pick<Upload, 'body' | 'size' | 'etag'>): Promise<Digest> {
    const { core } = this.operation;
    const { coding, policy } = this.placement;
    const fanOut = this.#opened;
    core.transfers++;
    try {
      return await cutSegments(upload, this.subject, {
        segmentSize: policy.segmentSize,
        md5: (core.context.md5 ?? plainMd5)(),
        send: async (segment, isWholeBody) => {
          const rides = isWholeBody && coding.partSize(segment.length) <= MAX_RIDING_BYTES;
          if (rides) this.#ridingParts = coding.encode([segment]);
          else await fanOut.send([segment]);
        },
      });
    } finally {
      core.transfers--;
    }
  }

  async footer(object: ObjectRecord): Promise<void> {
    const { placement } = this;
    const { coding, policy } = placement;
    const fanOut = this.#opened;
    // Lanes may have failed while the end of the body was awaited.
    fanOut.expectQuorum();
    const send = async (lane: Lane): Promise<void> => {
      await fanOut.drained(lane);
      await lane.sender.footer(
        { object, index: coding.indexOf(lane.slot), scheme: coding.scheme, segmentSize: policy.segmentSize },
        {
          lastPart: this.#ridingParts && partFor(placement, lane, this.#ridingParts),
          unchangedSince: lane.primary ? this.unchangedSince : undefined,
        },
      );
    };
    for (const lane of fanOut.lanes) this.#footers.set(lane, send(lane));
    await awaitQuorum(this.operation, placement, fanOut.lanes, async (lane) => this.#footers.get(lane), {
      conditional: this.#conditional,
      fail: (errors) => refusal(this.subject, errors),
    });
  }

  commit(): Promise<void> {
    return this.#commitEach(async (lane) => {
      await this.#footers.get(lane)?.finally(() => lane.sender.leave());
      await lane.sender.commit();
    });
  }

  /** `intent` is the version that the footer named. */
  commitDelete(tombstone: Tombstone, intent: Version): Promise<void> {
    return this.#commitEach(async (lane) => {
      try {
        await this.#footers.get(lane);
        await lane.sender.commitDelete(tombstone, intent);
      } catch (error) {
        void lane.sender.abort();
        throw error;
      }
    });
  }

  async #commitEach(commit: (lane: Lane) => Promise<void>): Promise<void> {
    const { operation, placement } = this;
    const report = (): void => operation.core.reportDamage(placement.key, 'missed-write');
    const { settled } = await awaitQuorum(operation, placement, [...this.#footers.keys()], commit, {
      conditional: this.#conditional,
      fail: (errors) => {
        report();
        return new StoreError('in-doubt', this.subject, errors[0]);
      },
    });
    this.settled = settled.then((everyone) => everyone || report());
  }

  /** Only before `commit`. */
  async abort(): Promise<void> {
    await Promise.all([...this.#senders.values()].map((sender) => sender.abort()));
  }

  /** In place of `abort`, for a version that an earlier attempt may have committed: its archives stay. */
  leave(): void {
    for (const sender of this.#senders.values()) sender.leave();
  }

  get #conditional(): boolean {
    return this.unchangedSince !== undefined;
  }

  get #opened(): FanOut {
    if (!this.#fanOut) throw new Error('the write was not opened');
    return this.#fanOut;
  }
}
