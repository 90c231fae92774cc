import { newestIn } from '#archive';
import { type Holding, isFault, latest, messageOf, StoreError, type Version } from '#protocol';
import type { Device } from '#ring';
import { sleep } from '#runtime';
import type { Operation } from './core.js';
import { Wakeup } from './patience.js';
import type { Placement } from './placement.js';
import { isQuorum, type Seat } from './quorum.js';

export interface Crew {
  seats: Seat[];
  /** The latest version of anything that any device reported. */
  newest: Version;
  /** Whether any of them holds a committed archive. */
  occupied: boolean;
}

interface Invitation {
  device: Device;
  /** `late`: it may still answer, but is not counted on. */
  state: 'awaited' | 'late' | 'ready' | 'failed';
}

export const OPEN_TIMEOUT_MS = 5000;
const INTRODUCTION_STEP_MS = 20;

/** Each slot goes to its primary if that is in one of `states`, or else to the next such handoff. */
function seatsIn(
  placement: Placement,
  primaries: readonly Invitation[],
  handoffs: readonly Invitation[],
  states: readonly Invitation['state'][],
): { seats: Seat[]; vacant: Device[] } {
  const free = handoffs.filter(({ state }) => states.includes(state));
  const seats: Seat[] = [];
  const vacant: Device[] = [];
  primaries.forEach(({ device, state }, slot) => {
    if (states.includes(state)) return void seats.push({ slot, device, primary: true });
    const at = free.findIndex((handoff) => canStandIn(placement, handoff.device, device));
    const [handoff] = at < 0 ? [] : free.splice(at, 1);
    if (handoff) seats.push({ slot, device: handoff.device, primary: false });
    else vacant.push(device);
  });
  return { seats, vacant };
}

/** With duplication every region keeps a set of its own, so a lost region's slots stay empty. */
export function canStandIn(placement: Placement, handoff: Device, primary: Device): boolean {
  return !placement.isDuplicated || handoff.region === primary.region;
}

/** Why too few devices took part in a write. */
export function refusal(subject: string, errors: readonly unknown[]): StoreError {
  const code = (['contended', 'disk-full', 'busy'] as const).find((candidate) =>
    errors.some((error) => isFault(error, candidate)),
  );
  return new StoreError(code ?? 'unavailable', subject, errors[0]);
}

/** Invites the primaries, and handoffs for those that fail or lag, until a write has its devices. */
export async function recruit(
  { core, trace }: Operation,
  placement: Placement,
  invite: (device: Device) => Promise<{ holding: Holding }>,
  { subject, conditional }: { subject: string; conditional?: boolean },
): Promise<Crew> {
  const { clock, directory } = core.context;
  while (placement.primaries.some(({ id }) => directory.isUnintroduced(id)))
    await sleep(clock, INTRODUCTION_STEP_MS);
  const wakeup = new Wakeup(clock);
  const holdings: Holding[] = [];
  const errors: unknown[] = [];
  let lastNews = 0;

  const ask = (device: Device): Invitation => {
    const isSuspect = ['slow', 'silent'].includes(directory.standing(device.id));
    const invitation: Invitation = { device, state: isSuspect ? 'late' : 'awaited' };
    lastNews = clock.elapsed();
    void core.opens
      .timed(invite(device))
      .then(
        ({ holding }) => {
          holdings.push(holding);
          invitation.state = 'ready';
          lastNews = clock.elapsed();
        },
        (error: unknown) => {
          errors.push(error);
          invitation.state = 'failed';
          trace.note(`refused: ${messageOf(error)}`, device.id);
        },
      )
      .finally(() => wakeup.signal());
    return invitation;
  };

  const primaries = placement.primaries.map(ask);
  const handoffs: Invitation[] = [];
  const inviteHandoff = (primary: Device): boolean => {
    const next = placement.handoffs.find(
      (device) =>
        canStandIn(placement, device, primary) && !handoffs.some((invited) => invited.device === device),
    );
    return !!next && handoffs.push(ask(next)) > 0;
  };

  for (;;) {
    while (seatsIn(placement, primaries, handoffs, ['ready', 'awaited']).vacant.some(inviteHandoff));
    const everyone = [...primaries, ...handoffs];
    if (everyone.some(({ state }) => state === 'awaited')) {
      // A device is late only beside others that have answered: if none has, the delay is not its own.
      if (await wakeup.wait(holdings.length > 0 ? lastNews + core.opens.ms : Infinity)) continue;
      for (const invitation of everyone.filter(({ state }) => state === 'awaited')) {
        invitation.state = 'late';
        directory.suspect(invitation.device.id);
        trace.note('was slow to answer', invitation.device.id);
      }
      continue;
    }

    const { seats } = seatsIn(placement, primaries, handoffs, ['ready']);
    const stragglers = primaries.flatMap(({ device, state }, slot) =>
      state === 'late' && !directory.isGone(device.id) ? [{ slot, device, primary: true }] : [],
    );
    if (isQuorum(placement, seats, stragglers, conditional)) {
      const occupied = holdings.some(({ archives }) => archives.some((archive) => archive.durable));
      return { seats, newest: latest(holdings.map(newestIn)), occupied };
    }
    if (!everyone.some(({ state }) => state === 'late')) throw refusal(subject, errors);
    await wakeup.wait(clock.elapsed() + core.opens.ms);
  }
}

/**
 * Runs one step of a write on every seat, and returns once a quorum has done it. The others finish behind,
 * and `settled` then tells whether everyone did.
 */
export function awaitQuorum<S extends Seat>(
  { core, trace }: Operation,
  placement: Placement,
  seats: readonly S[],
  step: (seat: S) => Promise<unknown>,
  { conditional, fail }: { conditional?: boolean; fail: (errors: unknown[]) => Error },
): Promise<{ settled: Promise<boolean> }> {
  const { directory } = core.context;
  const done: S[] = [];
  const awaited = new Set(seats);
  const errors: unknown[] = [];
  return new Promise((resolve, reject) => {
    const decide = (): void => {
      const hopeful = [...awaited].filter(({ device }) => !directory.isGone(device.id));
      if (isQuorum(placement, done, hopeful, conditional)) resolve({ settled });
      else if (awaited.size === 0) reject(fail(errors));
    };
    const run = async (seat: S): Promise<void> => {
      try {
        await step(seat);
        done.push(seat);
      } catch (error) {
        errors.push(error);
        trace.note(`failed: ${messageOf(error)}`, seat.device.id);
      }
      awaited.delete(seat);
    };
    const settled = Promise.all(seats.map((seat) => run(seat).then(decide))).then(
      () => done.filter((seat) => seat.primary).length === placement.primaries.length,
    );
    if (seats.length === 0) decide();
  });
}
