import { type AnyStateMachine, createActor, type InputFrom, type SnapshotFrom } from 'xstate';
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

/** Runs a flat machine as an actor on the given clock, to one of its final states, and reports each state on the way. */
export function runMachine<M extends AnyStateMachine>(
  machine: M,
  input: InputFrom<M>,
  clock: Clock,
  trace: RunTrace,
): Promise<SnapshotFrom<M>> {
  const timers = {
    setTimeout: (action: () => void, ms: number): Cancel => clock.after(ms, action),
    clearTimeout: (cancel: Cancel): void => cancel(),
  };
  return new Promise((resolve) => {
    const actor = createActor<AnyStateMachine>(machine, { input, clock: timers });
    let state: unknown;
    actor.subscribe((snapshot) => {
      if (snapshot.value === state) return;
      state = snapshot.value;
      const done = snapshot.status === 'done';
      trace.entered(String(state), done, (snapshot.context as { cause?: unknown }).cause);
      if (done) resolve(snapshot as SnapshotFrom<M>);
    });
    actor.start();
  });
}
