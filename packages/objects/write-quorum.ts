// Which devices take a write, and when they are enough. The primaries are asked first, and handoffs for those that
// fail or lag. A write has its quorum when it survives one more loss and every later read must meet it.
import { type Holding, isFault, messageOf, StoreError } from '#protocol';
import type { Device, DeviceId } from '#ring';
import { sleep } from '#runtime';
import type { Operation } from './core.js';
import type { Placement } from './placement.js';
import { Wakeup } from './wakeup.js';

/** The device that is written to for one slot of the ring: the slot's primary, or a handoff. */
export interface WriteTarget {
  slot: number;
  device: Device;
  primary: boolean;
}

export type QuorumRule = (done: readonly WriteTarget[], awaited: readonly WriteTarget[]) => boolean;

/** How the devices answered one phase of a write. */
export interface Votes {
  isQuorum: boolean;
  errors: readonly unknown[];
}

/**
 * Whether enough of a ring's primaries have the write, or too few are left to wait for. A conditional write always
 * needs a majority of them, so that two rivals cannot both succeed.
 */
function hasEnoughPrimaries(
  primaries: readonly Device[],
  { mayBeDown }: Placement,
  targets: { done: readonly WriteTarget[]; awaited: readonly WriteTarget[] },
  conditional: boolean,
): boolean {
  const count = (some: readonly WriteTarget[]): number =>
    some.filter(({ primary, device }) => primary && primaries.some(({ id }) => id === device.id)).length;
  const reached = count(targets.done);
  const wanted = primaries.length - mayBeDown;
  if (conditional && reached <= primaries.length / 2) return false;
  return reached >= wanted || reached + count(targets.awaited) < wanted;
}

/**
 * Whether a write is safe on the `done` targets. `awaited` are those that may still follow: while they could
 * bring enough primaries, or another region's set, the write waits for them.
 */
export function isQuorum(
  placement: Placement,
  done: readonly WriteTarget[],
  awaited: readonly WriteTarget[],
  conditional = false,
): boolean {
  const { coding, primaries, formerPrimaries } = placement;
  if (!hasEnoughPrimaries(primaries, placement, { done, awaited }, conditional)) return false;
  // Another proxy may still go by the ring before, and its quorums must meet this one.
  if (formerPrimaries && !hasEnoughPrimaries(formerPrimaries, placement, { done, awaited }, conditional))
    return false;

  const setOf = (target: WriteTarget): number => Math.floor(target.slot / coding.width);
  const reachableSets = [...new Set([...done, ...awaited].map(setOf))];
  const isSafe = (set: number): boolean =>
    coding.isSafe(
      done.filter((target) => setOf(target) === set).map((target) => coding.indexOf(target.slot)),
    );
  return reachableSets.length > 0 && reachableSets.every(isSafe);
}

/** The fault to report when too few devices took part in a write. It names the most telling cause. */
export function refusal(subject: string, errors: readonly unknown[]): StoreError {
  const telling = (['contended', 'locked', 'precondition-failed', 'disk-full', 'busy'] as const)
    .map((code) => errors.find((error) => isFault(error, code)))
    .find((error) => !!error);
  // With these two, the device has named the lock or the clock that stands in the way.
  if (telling?.code === 'locked' || telling?.code === 'precondition-failed') return telling;
  return new StoreError(telling?.code ?? 'unavailable', subject, errors[0]);
}

/**
 * Runs one phase of a write on every target, and returns once a quorum has done it or no quorum is possible. The other
 * targets finish in the background, and `settled` then gives all that did it.
 */
export function collectVotes<Target extends WriteTarget>(
  { core, trace }: Operation,
  targets: readonly Target[],
  phase: (target: Target) => Promise<unknown>,
  rule: QuorumRule,
): Promise<Votes & { settled: Promise<Target[]> }> {
  const { directory } = core.context;
  const done: Target[] = [];
  const awaited = new Set(targets);
  const errors: unknown[] = [];
  return new Promise((resolve) => {
    let isQuorum = false;
    const decide = (): void => {
      isQuorum ||= rule(
        done,
        [...awaited].filter(({ device }) => !directory.isGone(device.id)),
      );
      if (isQuorum || awaited.size === 0) resolve({ isQuorum, errors, settled });
    };
    const run = async (target: Target): Promise<void> => {
      try {
        await phase(target);
        done.push(target);
      } catch (error) {
        errors.push(error);
        trace.note(`failed: ${messageOf(error)}`, target.device.id);
      }
      awaited.delete(target);
    };
    const settled = Promise.all(targets.map((target) => run(target).then(decide))).then(() => done);
    if (targets.length === 0) decide();
  });
}

/** Whether a write needs no repair. */
export function isOnEveryPrimary({ primaries }: Placement, done: readonly WriteTarget[]): boolean {
  return done.filter(({ primary }) => primary).length === primaries.length;
}

/** Asks a device whether it takes part in the write, and what it holds of the object. */
export type Invite = (device: Device) => Promise<{ holding: Holding }>;

export interface Selected extends Votes {
  targets: readonly WriteTarget[];
  /** What every device that answered holds of the object. */
  holdings: readonly Holding[];
}

/** How one write finds its devices, and its rule for when they are enough. */
export interface Selection {
  readonly isQuorum: QuorumRule;
  askPrimaries(invite: Invite): Promise<Selected>;
  /** Is called if `askPrimaries` gave no quorum. */
  askHandoffs?(invite: Invite): Promise<Selected>;
}

interface Invitation {
  device: Device;
  /** A `slow` device may still answer, but the write does not count on it. */
  state: 'awaited' | 'slow' | 'ready' | 'failed';
}

export const OPEN_TIMEOUT_MS = 5000;
const HEARTBEAT_POLL_MS = 20;

/** With duplication every region keeps a set of its own, so a lost region's slots stay empty. */
export function canStandIn(placement: Placement, handoff: Device, primary: Device): boolean {
  return !placement.isDuplicated || handoff.region === primary.region;
}

/** Selects the devices for a new version, by the ring. */
export class RingSelection implements Selection {
  readonly isQuorum: QuorumRule;
  readonly #handoffs: Invitation[] = [];
  readonly #holdings: Holding[] = [];
  readonly #errors: unknown[] = [];
  readonly #wakeup: Wakeup;
  /** Devices that an earlier attempt at this write has found without room. They are not asked again. */
  readonly #outOfRoom: ReadonlySet<DeviceId> | undefined;
  #primaries: Invitation[] = [];
  #lastEventAt = 0;

  constructor(
    private readonly operation: Operation,
    private readonly placement: Placement,
    { conditional = false, outOfRoom }: { conditional?: boolean; outOfRoom?: ReadonlySet<DeviceId> } = {},
  ) {
    this.#outOfRoom = outOfRoom;
    this.isQuorum = (done, awaited) => isQuorum(placement, done, awaited, conditional);
    this.#wakeup = new Wakeup(operation.core.context.clock);
  }

  /** Succeeds only if every primary accepts. It returns as soon as one fails or is slow, so that a handoff is asked. */
  async askPrimaries(invite: Invite): Promise<Selected> {
    const { clock, directory } = this.operation.core.context;
    const { primaries } = this.placement;
    while (primaries.some(({ id }) => directory.isUnintroduced(id))) await sleep(clock, HEARTBEAT_POLL_MS);
    const invitations = (this.#primaries = primaries.map((device) => this.#ask(device, invite)));
    while (invitations.every(({ state }) => state === 'ready' || state === 'awaited')) {
      if (invitations.every(({ state }) => state === 'ready')) return this.#selected();
      await this.#awaitAnswer(invitations);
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
      if (next) this.#handoffs.push(this.#ask(next, invite));
      return !!next;
    };
    for (;;) {
      // A handoff may be known at once to be unfit, so the slots are dealt anew after each invitation.
      if (this.#fillSlots(['ready', 'awaited']).vacant.some(inviteFor)) continue;
      const everyone = [...this.#primaries, ...this.#handoffs];
      if (everyone.some(({ state }) => state === 'awaited')) {
        await this.#awaitAnswer(everyone);
        continue;
      }
      const selected = this.#selected();
      if (selected.isQuorum || !everyone.some(({ state }) => state === 'slow')) return selected;
      await this.#wakeup.wait(core.context.clock.elapsed() + core.openDelay.ms);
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
    const invitation: Invitation = { device, state: isSuspect ? 'slow' : 'awaited' };
    this.#lastEventAt = clock.elapsed();
    core.openDelay.timed(invite(device)).then(
      ({ holding }) => {
        this.#holdings.push(holding);
        invitation.state = 'ready';
        this.#lastEventAt = clock.elapsed();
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

  /** Returns when a device has answered, or when the awaited ones have taken so long that they count as slow. */
  async #awaitAnswer(invitations: readonly Invitation[]): Promise<void> {
    const { core, trace } = this.operation;
    // A device is slow only compared with others that have answered. If none has, the delay is not its fault.
    if (await this.#wakeup.wait(this.#holdings.length > 0 ? this.#lastEventAt + core.openDelay.ms : Infinity))
      return;
    for (const invitation of invitations.filter(({ state }) => state === 'awaited')) {
      invitation.state = 'slow';
      core.context.directory.suspect(invitation.device.id);
      trace.note('was slow to answer', invitation.device.id);
    }
  }

  /** Each slot goes to its primary if that is in one of `states`, or else to the next such handoff. */
  #fillSlots(states: readonly Invitation['state'][]): { targets: WriteTarget[]; vacant: Device[] } {
    const free = this.#handoffs.filter(({ state }) => states.includes(state));
    const targets: WriteTarget[] = [];
    const vacant: Device[] = [];
    for (const [slot, { device, state }] of this.#primaries.entries()) {
      if (states.includes(state)) {
        targets.push({ slot, device, primary: true });
        continue;
      }
      const at = free.findIndex((handoff) => canStandIn(this.placement, handoff.device, device));
      const [handoff] = at < 0 ? [] : free.splice(at, 1);
      if (handoff) targets.push({ slot, device: handoff.device, primary: false });
      else vacant.push(device);
    }
    return { targets, vacant };
  }

  #selected(): Selected {
    const { directory } = this.operation.core.context;
    const { targets } = this.#fillSlots(['ready']);
    const stragglers = this.#primaries.flatMap(({ device, state }, slot) =>
      state === 'slow' && !directory.isGone(device.id) ? [{ slot, device, primary: true }] : [],
    );
    const holdings = [...this.#holdings];
    return { isQuorum: this.isQuorum(targets, stragglers), errors: this.#errors, targets, holdings };
  }
}
