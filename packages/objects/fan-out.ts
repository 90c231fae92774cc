import { messageOf, StoreError } from '#protocol';
import { releaseAll, totalLength } from '#runtime';
import type { Operation } from './core.js';
import { Wakeup } from './patience.js';
import type { Placement } from './placement.js';
import { isQuorum, type Seat } from './quorum.js';
import { refusal } from './recruit.js';
import type { ArchiveSender } from './sender.js';

export interface Lane extends Seat {
  sender: ArchiveSender;
}

/** Sends each segment's parts to a write's devices, at the pace of the slowest one that it keeps. */
export class FanOut {
  /** The lanes still in the write, each with its parts under way. */
  readonly #underWay: Map<Lane, Set<Promise<void>>>;
  readonly #errors: unknown[] = [];
  readonly #wakeup: Wakeup;

  constructor(
    private readonly operation: Operation,
    private readonly placement: Placement,
    lanes: readonly Lane[],
    private readonly write: { subject: string; conditional: boolean },
  ) {
    this.#underWay = new Map(lanes.map((lane) => [lane, new Set()]));
    this.#wakeup = new Wakeup(operation.core.context.clock);
  }

  get lanes(): Lane[] {
    return [...this.#underWay.keys()];
  }

  /** Returns once there is room for another segment. Fails when the lanes that are left make no quorum. */
  async send(segment: readonly Uint8Array[]): Promise<void> {
    const { core } = this.operation;
    const { coding, policy } = this.placement;
    const leave = await core.sending.enter(totalLength(segment));
    const parts = coding.encode(segment);
    // A slow device must not keep other uploads out.
    let awaited = this.#underWay.size / 2;
    const sendings = [...this.#underWay].map(([lane, underWay]) => {
      const sending: Promise<void> = lane.sender
        .send(partFor(this.placement, lane, parts))
        .catch((error: unknown) => this.#drop(lane, error))
        .finally(() => {
          if (--awaited <= 0) leave();
          underWay.delete(sending);
          this.#wakeup.signal();
        });
      underWay.add(sending);
      return sending;
    });
    void Promise.all(sendings).then(() => (leave(), releaseAll(parts)));

    for (let deadline = Infinity; ;) {
      this.expectQuorum();
      const window = core.window(policy.segmentSize);
      const full = [...this.#underWay]
        .filter(([, underWay]) => underWay.size >= window)
        .map(([lane]) => lane);
      if (full.length === 0) return;
      const others = this.lanes.filter((lane) => !full.includes(lane));
      const canSpare = isQuorum(this.placement, others, this.#unsilenced(full), this.write.conditional);
      deadline = canSpare ? Math.min(deadline, core.context.clock.elapsed() + core.parts.ms) : Infinity;
      if (await this.#wakeup.wait(deadline)) continue;
      for (const lane of full) {
        core.context.directory.suspect(lane.device.id);
        this.#drop(lane, new StoreError('timeout', 'it lags behind the other devices'));
      }
    }
  }

  /** Resolves when the device has written every part, and fails if it was dropped. */
  async drained(lane: Lane): Promise<void> {
    await Promise.all(this.#underWay.get(lane) ?? []);
    if (!this.#underWay.has(lane)) throw refusal(this.write.subject, this.#errors);
  }

  expectQuorum(): void {
    if (this.#errors.length === 0 || isQuorum(this.placement, this.lanes, [], this.write.conditional)) return;
    throw refusal(this.write.subject, this.#errors);
  }

  #unsilenced(lanes: readonly Lane[]): Lane[] {
    return lanes.filter(({ device }) => !this.operation.core.context.directory.isGone(device.id));
  }

  #drop(lane: Lane, error: unknown): void {
    if (!this.#underWay.delete(lane)) return;
    this.#errors.push(error);
    this.operation.trace.note(`was dropped: ${messageOf(error)}`, lane.device.id);
    void lane.sender.abort();
  }
}

export function partFor({ coding }: Placement, { slot }: Seat, parts: readonly Uint8Array[]): Uint8Array {
  const part = parts[coding.indexOf(slot) ?? 0];
  if (!part) throw new Error(`the code made no part for slot ${slot}`);
  return part;
}
