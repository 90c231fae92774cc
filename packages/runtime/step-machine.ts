import {
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type EventFromLogic,
  initialTransition,
  type InputFrom,
  type StateValueFrom,
  transition,
} from 'xstate';
import type { RunTrace } from './machine.js';

export type StepEvent = { type: 'done' } | { type: 'error'; error: unknown };
const DONE: StepEvent = { type: 'done' };

interface Context {
  steps: unknown;
  cause?: unknown;
}

interface Self {
  send(event: StepEvent): void;
}

/**
 * An entry action that runs one of the context's steps and answers with `done` or `error`. Unlike an `invoke` it
 * cannot be cancelled: only those two events may leave the state.
 */
export function runStep<Step extends string>(
  { context, self }: { context: { steps: Record<NoInfer<Step>, () => Promise<void>> }; self: Self },
  step: Step,
): void {
  const fail = (error: unknown): void => self.send({ type: 'error', error });
  try {
    context.steps[step]().then(() => self.send(DONE), fail);
  } catch (error) {
    fail(error);
  }
}

type Exec = (args: { context: Context; event: AnyEventObject; self: Self }, params: unknown) => void;

/** What XState answers to an event. */
interface Move {
  state: string;
  done: boolean;
  actions: { exec: Exec; params: unknown }[];
}

function moveOf([snapshot, actions]: [AnyMachineSnapshot, readonly { type: string }[]]): Move {
  const { machine, value, status } = snapshot as { machine: { id: string }; value: unknown; status: string };
  const needsActor = actions.some(({ type }) => type.startsWith('xstate.'));
  if (needsActor || typeof value !== 'string' || status === 'error')
    throw new Error(`${machine.id} is no flat machine of steps, at ${JSON.stringify(value)}`);
  return {
    state: value,
    done: status === 'done',
    actions: (actions as unknown as Move['actions']).map(({ exec, params }) => ({ exec, params })),
  };
}

/** A machine's moves that depend on nothing but the state and the event's type. XState is asked for each once. */
class Moves {
  readonly first: Move;
  readonly #known = new Map<string, Map<string, Move>>();

  constructor(private readonly machine: AnyStateMachine) {
    this.first = moveOf(initialTransition(machine, undefined));
    for (const state of Object.keys(machine.states)) this.#known.set(state, new Map());
  }

  find(state: string, event: AnyEventObject): Move | undefined {
    return this.#known.get(state)?.get(event.type);
  }

  ask(state: string, context: Context, event: AnyEventObject): [Move, Context] {
    const { machine } = this;
    const answer = transition(machine, machine.resolveState({ value: state, context }), event);
    const [move, after] = [moveOf(answer), (answer[0] as { context: Context }).context];
    const isGuarded = machine.states[state]?.on[event.type]?.some(({ guard }) => guard);
    if (!isGuarded && after === context) this.#known.get(state)?.set(event.type, move);
    return [move, after];
  }
}

const movesOf = new Map<AnyStateMachine, Moves>();

export interface Phase<M extends AnyStateMachine> {
  state: StateValueFrom<M>;
  done: boolean;
  /** Why it failed. */
  cause: unknown;
}

/**
 * Starts a request's machine, reports each state that it enters, and returns its `send`. The machine is flat, its
 * context is `{ steps, cause }`, and its work is done by `runStep`. It runs on XState's pure `transition`, since an
 * actor for each archive would be an eighth of a small PUT.
 */
export function startSteps<M extends AnyStateMachine>(
  machine: M,
  steps: InputFrom<M>,
  trace: RunTrace,
  entered: (phase: Phase<M>) => void,
): (event: EventFromLogic<M>) => void {
  const moves = movesOf.get(machine) ?? new Moves(machine);
  movesOf.set(machine, moves);
  let context: Context = { steps };
  let at: Move | undefined;
  /** The event that is being handled, and those that were sent meanwhile. */
  const events: AnyEventObject[] = [];

  const handle = (event: AnyEventObject): void => {
    const before = at?.state;
    let move = before === undefined ? moves.first : moves.find(before, event);
    if (!move) [move, context] = moves.ask(before!, context, event);
    at = move;
    for (const { exec, params } of move.actions) exec({ context, event, self }, params);
    if (move.state === before) return;
    trace.entered(move.state, move.done, context.cause);
    entered({ state: move.state as StateValueFrom<M>, done: move.done, cause: context.cause });
  };
  const send = (event: AnyEventObject): void => {
    if (events.push(event) > 1) return;
    try {
      for (let next = 0; next < events.length && !at?.done; next++) handle(events[next]!);
    } finally {
      events.length = 0;
    }
  };
  const self = { send };
  send({ type: 'xstate.init' });
  return send;
}

/** Runs a request's machine to one of its final states. */
export function runSteps<M extends AnyStateMachine>(
  machine: M,
  steps: InputFrom<M>,
  trace: RunTrace,
): Promise<Phase<M>> {
  return new Promise((resolve) => startSteps(machine, steps, trace, (phase) => phase.done && resolve(phase)));
}
