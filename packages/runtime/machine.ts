import {
  type AnyActorRef,
  type AnyStateMachine,
  createActor,
  type EventFromLogic,
  type InputFrom,
  type SnapshotFrom,
} from 'xstate';
import type { Cancel, Clock } from './clock.js';
import type { CounterName } from './counters.js';

/** One run of one machine. */
export interface Run {
  machine: string;
  /** The transaction id, which all runs for one request share. */
  txn: string;
  /** Who acts: a role or a device. */
  lane: string;
  /** What it acts on, such as an object's path. */
  subject: string;
}

export interface RunTrace {
  /** `cause` is the machine's `context.cause`: why it failed. */
  entered(state: string, done: boolean, cause: unknown): void;
  /** Something within a state that explains the outcome, such as a device being dropped. */
  note(text: string, device?: string): void;
  /** Something ordinary that a device did, for its lane of the timeline. */
  mark?(text: string, device: string): void;
}

export interface Tracer {
  begin(run: Run): RunTrace;
  /** Adds to a metric. `label` is one of a few values, and never a user's text. */
  count?(name: CounterName, label: string, amount?: number): void;
}

export const untraced: RunTrace = { entered() {}, note() {} };
export const silentTracer: Tracer = { begin: () => untraced };

export type StepEvent = { type: 'done' } | { type: 'error'; error: unknown };
const DONE: StepEvent = { type: 'done' };

/**
 * An entry action that runs one of the context's steps and answers with `done` or `error`. It costs a fifth of an
 * `invoke`, but cannot be cancelled: only those two events may leave the state.
 */
export function runStep<Step extends string>(
  { context, self }: { context: { steps: Record<NoInfer<Step>, () => Promise<void>> }; self: AnyActorRef },
  step: Step,
): void {
  const fail = (error: unknown): void => self.send({ type: 'error', error });
  try {
    context.steps[step]().then(() => self.send(DONE), fail);
  } catch (error) {
    fail(error);
  }
}

/** Starts a flat machine on the given clock, and reports each state that it enters. Returns its `send`. */
export function startMachine<M extends AnyStateMachine>(
  machine: M,
  input: InputFrom<M>,
  clock: Clock,
  trace: RunTrace,
  entered?: (snapshot: SnapshotFrom<M>) => void,
): (event: EventFromLogic<M>) => void {
  const timers = {
    setTimeout: (action: () => void, ms: number): Cancel => clock.after(ms, action),
    clearTimeout: (cancel: Cancel): void => cancel(),
  };
  const actor = createActor<AnyStateMachine>(machine, { input, clock: timers });
  let state: unknown;
  actor.subscribe((snapshot) => {
    if (snapshot.value === state) return;
    state = snapshot.value;
    trace.entered(String(state), snapshot.status === 'done', (snapshot.context as { cause?: unknown }).cause);
    entered?.(snapshot as SnapshotFrom<M>);
  });
  actor.start();
  return (event) => {
    if (actor.getSnapshot().status === 'active') actor.send(event);
  };
}

/** Runs a machine to one of its final states. */
export function runMachine<M extends AnyStateMachine>(
  machine: M,
  input: InputFrom<M>,
  clock: Clock,
  trace: RunTrace,
): Promise<SnapshotFrom<M>> {
  return new Promise((resolve) => {
    startMachine(machine, input, clock, trace, (snapshot) => {
      if ((snapshot as { status: string }).status === 'done') resolve(snapshot);
    });
  });
}
