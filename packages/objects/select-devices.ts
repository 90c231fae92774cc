// Which devices take a write: the primaries, and handoffs for those that fail or lag.
import { type Holding, messageOf, StoreError } from '#protocol';
import type { Device, DeviceId } from '#ring';
import { sleep } from '#runtime';
import type { Operation } from './core.js';
import { Wakeup } from './hedge-delay.js';
import type { Placement } from './placement.js';
import { isQuorum, type QuorumRule, type Votes, type WriteTarget } from './quorum.js';

/** Asks a device whether it takes part. */
export type Invite = (device: Device) => Promise<{ holding: Holding }>;

export interface Selected extends Votes {
  targets: readonly WriteTarget[];
  /** What every device that answered holds of the object. */
  holdings: readonly Holding[];
}

/** One write's way to find its devices, and its rule for when they are enough. */
export interface Selection {
  readonly isQuorum: QuorumRule;
  askPrimaries(invite: Invite): Promise<Selected>;
  /** For when `askPrimaries` gave no quorum. */
  askHandoffs?(invite: Invite): Promise<Selected>;
}

interface Invitation {
  device: Device;
  /** `late`: it may still answer, but is not counted on. */
  state: 'awaited' | 'late' | 'ready' | 'failed';
}

export const OPEN_TIMEOUT_MS = 5000;
const INTRODUCTION_STEP_MS = 20;

/** With duplication every region keeps a set of its own, so a lost region's slots stay empty. */
export function canStandIn(placement: Placement, handoff: Device, primary: Device): boolean {
  return !placement.isDuplicated || handoff.region === primary.region;
}

/** The selection for a new version, by the ring. */
export class RingSelection implements Selection {
  readonly isQuorum: QuorumRule;
  readonly #handoffs: Invitation[] = [];
  readonly #holdings: Holding[] = [];
  readonly #errors: unknown[] = [];
  readonly #wakeup: Wakeup;
  /** Devices that an earlier attempt at this write has found without room. They are not asked again. */
  readonly #outOfRoom: ReadonlySet<DeviceId> | undefined;
  #primaries: Invitation[] = [];
  #lastNews = 0;

  constructor(
    private readonly operation: Operation,
    private readonly placement: Placement,
    { conditional = false, outOfRoom }: { conditional?: boolean; outOfRoom?: ReadonlySet<DeviceId> } = {},
  ) {
    this.#outOfRoom = outOfRoom;
    this.isQuorum = (done, awaited) => isQuorum(placement, done, awaited, conditional);
    this.#wakeup = new Wakeup(operation.core.context.clock);
  }

  /** Only all of them are a quorum here. It returns as soon as one fails or is late, so that a handoff is asked. */
  async askPrimaries(invite: Invite): Promise<Selected> {
    const { clock, directory } = this.operation.core.context;
    const { primaries } = this.placement;
    while (primaries.some(({ id }) => directory.isUnintroduced(id))) await sleep(clock, INTRODUCTION_STEP_MS);
    const invitations = (this.#primaries = primaries.map((device) => this.#ask(device, invite)));
    while (invitations.every(({ state }) => state === 'ready' || state === 'awaited')) {
      if (invitations.every(({ state }) => state === 'ready')) return this.#selected();
      await this.#awaitNews(invitations);
    }
    return { isQuorum: false, errors: this.#errors, targets: [], holdings: this.#holdings };
  }

  async askHandoffs(invite: Invite): Promise<Selected> {
    const { core } = this.operation;
    const inviteFor = (primary: Device): boolean => {
      const next = this.placement.handoffs.find(
        (device) =>
          canStandIn(this.placement, device, primary) &&
          !this.#handoffs.some((invited) => invited.device === device),
      );
      return !!next && this.#handoffs.push(this.#ask(next, invite)) > 0;
    };
    for (;;) {
      while (this.#fillSlots(['ready', 'awaited']).vacant.some(inviteFor));
      const everyone = [...this.#primaries, ...this.#handoffs];
      if (everyone.some(({ state }) => state === 'awaited')) {
        await this.#awaitNews(everyone);
        continue;
      }
      const selected = this.#selected();
      if (selected.isQuorum || !everyone.some(({ state }) => state === 'late')) return selected;
      await this.#wakeup.wait(core.context.clock.elapsed() + core.opens.ms);
    }
  }

  #ask(device: Device, invite: Invite): Invitation {
    const { core, trace } = this.operation;
    const { clock, directory } = core.context;
    if (this.#outOfRoom?.has(device.id)) {
      this.#errors.push(new StoreError('disk-full', device.id));
      return { device, state: 'failed' };
    }
    const isSuspect = ['slow', 'silent'].includes(directory.liveness(device.id));
    const invitation: Invitation = { device, state: isSuspect ? 'late' : 'awaited' };
    this.#lastNews = clock.elapsed();
    core.opens.timed(invite(device)).then(
      ({ holding }) => {
        this.#holdings.push(holding);
        invitation.state = 'ready';
        this.#lastNews = clock.elapsed();
        this.#wakeup.signal();
      },
      (error: unknown) => {
        this.#errors.push(error);
        invitation.state = 'failed';
        trace.note(`refused: ${messageOf(error)}`, device.id);
        this.#wakeup.signal();
      },
    );
    return invitation;
  }

  /** Returns when a device has answered, or when those that are awaited have become late. */
  async #awaitNews(invitations: readonly Invitation[]): Promise<void> {
    const { core, trace } = this.operation;
    // A device is late only beside others that have answered: if none has, the delay is not its own.
    if (await this.#wakeup.wait(this.#holdings.length > 0 ? this.#lastNews + core.opens.ms : Infinity))
      return;
    for (const invitation of invitations.filter(({ state }) => state === 'awaited')) {
      invitation.state = 'late';
      core.context.directory.suspect(invitation.device.id);
      trace.note('was slow to answer', invitation.device.id);
    }
  }

  /** Each slot goes to its primary if that is in one of `states`, or else to the next such handoff. */
  #fillSlots(states: readonly Invitation['state'][]): { targets: WriteTarget[]; vacant: Device[] } {
    const free = this.#handoffs.filter(({ state }) => states.includes(state));
    const targets: WriteTarget[] = [];
    const vacant: Device[] = [];
    this.#primaries.forEach(({ device, state }, slot) => {
      if (states.includes(state)) return void targets.push({ slot, device, primary: true });
      const at = free.findIndex((handoff) => canStandIn(this.placement, handoff.device, device));
      const [handoff] = at < 0 ? [] : free.splice(at, 1);
      if (handoff) targets.push({ slot, device: handoff.device, primary: false });
      else vacant.push(device);
    });
    return { targets, vacant };
  }

  #selected(): Selected {
    const { directory } = this.operation.core.context;
    const { targets } = this.#fillSlots(['ready']);
    const stragglers = this.#primaries.flatMap(({ device, state }, slot) =>
      state === 'late' && !directory.isGone(device.id) ? [{ slot, device, primary: true }] : [],
    );
    const holdings = [...this.#holdings];
    return { isQuorum: this.isQuorum(targets, stragglers), errors: this.#errors, targets, holdings };
  }
}
