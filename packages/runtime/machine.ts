// Runs XState machines on an actor's own clock, and reports the states that they enter to a tracer.
import { setMaxListeners } from 'node:events';
import {
  type Actor,
  type AnyStateMachine,
  createActor,
  type InputFrom,
  type InspectionEvent,
  type Snapshot,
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

/** A `shortfall` makes the run degraded, and so does `trouble` that names a device. `work` is what went as it should. */
export type NoteKind = 'trouble' | 'shortfall' | 'work';

export interface RunTrace {
  /** `cause` is the machine's `context.cause`: why it failed. */
  entered(state: string, done: boolean, cause: unknown): void;
  /** Something within a state that explains the outcome. */
  note(text: string, device?: string, kind?: NoteKind): void;
  /** Something ordinary that a device did, for its lane of the timeline. */
  noteProgress?(text: string, device: string): void;
  /** Damage that a lookup found on a device. Only a read is the worse for it. */
  noteDamage?(text: string, device: string): void;
}

/** What a client asks for. It holds names, but never a query, a header or a body. */
export interface RequestDescription {
  /** Such as `PUT`, `COPY` or `LIST`. */
  method: string;
  /** The name that policies know it by, such as `s3:PutObject`. */
  action?: string;
  /** `ACCOUNT[/CONTAINER[/OBJECT]]`. It begins with a slash if the request is not known to be for any account. */
  subject: string;
  /** The client has asked to be kept waiting until there is news, so the request is never slow. */
  waits?: boolean;
}

/** Why a client did not get what it asked for. Its `status` may be another than the one that the reply began with. */
export interface RequestFailure {
  status: number;
  cause: string;
  /** The client got only a part of the reply, or none of it. */
  isCut?: boolean;
}

export interface RequestTrace {
  /** Is called once, when the reply has been sent or has broken off. */
  end(status: number, failure?: RequestFailure): void;
}

export interface Tracer {
  begin(run: Run): RunTrace;
  /** Begins a client's request in one of the APIs. `describe` is asked late, since the facts come out bit by bit. */
  beginRequest?(txn: string, api: string, describe: () => RequestDescription): RequestTrace;
  /** Where a write that runs no machine leaves its notes: on the client's request, if it serves one. */
  notesOf?(txn: string): RunTrace | undefined;
  /** Adds to a metric. `label` has a value for each of its labels, joined by slashes. The caller bounds their number. */
  count?(name: CounterName, label: string, amount?: number): void;
}

export const untraced: RunTrace = { entered() {}, note() {} };
export const silentTracer: Tracer = { begin: () => untraced };

type FlatSnapshot = Snapshot<unknown> & { value: string; context: { cause?: unknown } };

/** An actor for a flat machine, not yet started. Its delays run on `clock`, and each state it enters goes to `trace`. */
export function createTracedActor<M extends AnyStateMachine>(
  machine: M,
  input: InputFrom<M>,
  clock: Clock,
  trace: RunTrace,
): Actor<M> {
  let state: string | undefined;
  const inspect = (event: InspectionEvent): void => {
    // The actors that a machine invokes are inspected too.
    if (event.type !== '@xstate.snapshot' || event.actorRef.sessionId !== event.rootId) return;
    const { value, status, context } = event.snapshot as FlatSnapshot;
    if (value === state) return;
    state = value;
    trace.entered(value, status === 'done', context.cause);
  };
  return createActor<AnyStateMachine>(machine, {
    input,
    clock: {
      setTimeout: (action: () => void, ms: number): Cancel => clock.after(ms, action),
      clearTimeout: (cancel: Cancel): void => cancel(),
    },
    inspect: trace === untraced ? undefined : inspect,
  }) as Actor<M>;
}

/** Runs a machine to one of its final states. If `stopping` aborts meanwhile, the machine is sent `STOP`. */
export function runMachine<M extends AnyStateMachine>(
  machine: M,
  input: InputFrom<M>,
  clock: Clock,
  trace: RunTrace,
  stopping?: AbortSignal,
): Promise<SnapshotFrom<M>> {
  const actor = createTracedActor<AnyStateMachine>(machine, input, clock, trace);
  const stop = (): void => actor.send({ type: 'STOP', error: stopping?.reason as unknown });
  // All the machines of a service share its signal, and Node takes more than ten listeners for a leak.
  if (stopping) setMaxListeners(0, stopping);
  return new Promise((resolve, reject) => {
    const complete = (): void => {
      stopping?.removeEventListener('abort', stop);
      resolve(actor.getSnapshot() as SnapshotFrom<M>);
    };
    actor.subscribe({ complete, error: reject });
    stopping?.addEventListener('abort', stop);
    actor.start();
    if (stopping?.aborted) stop();
  });
}
