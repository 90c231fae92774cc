import { expect, test } from 'vitest';
import { type AnyStateMachine, createActor, createMachine } from 'xstate';
import { getMachine, putMachine } from '#objects';
import { StoreError } from '#protocol';
import { runSteps, startSteps, untraced } from '#runtime';
import { receiveMachine } from '../../services/storage/receive-machine.js';

type Event = { type: string; error?: unknown };
type Start = (machine: AnyStateMachine, steps: object, log: unknown[]) => (event: Event) => void;

const ERRORS = [new StoreError('not-found', 'o'), new StoreError('unavailable', 'o')];
const NEVER = new Promise(() => undefined);

const asActor: Start = (machine, input, log) => {
  const actor = createActor(machine, { input });
  let state: unknown;
  actor.subscribe(({ value, status, context }) => {
    if (value !== state) log.push({ state: (state = value), done: status === 'done', cause: context.cause });
  });
  actor.start();
  return (event) => actor.getSnapshot().status === 'active' && actor.send(event);
};
const asSteps: Start = (machine, steps, log) =>
  startSteps(machine, steps, untraced, (phase) => log.push(phase));

/** The steps that are begun and the states that are entered. The step named `throwing` fails at once. */
function story(start: Start, machine: AnyStateMachine, events: Event[], throwing?: string) {
  const log: unknown[] = [];
  const step = (name: string) => () => {
    log.push(name);
    if (name === throwing) throw ERRORS[1];
    return NEVER;
  };
  const send = start(machine, new Proxy({}, { get: (_, name) => step(String(name)) }), log);
  for (const event of events) send(event);
  return log;
}

test.each([
  [putMachine, 'footer'],
  [getMachine, 'locate'],
  [receiveMachine, 'seal'],
] as [AnyStateMachine, string][])('machine %# does what an XState actor does', (machine, throwing) => {
  const events = machine.events.flatMap((type): Event[] =>
    ['error', 'FAULT'].includes(type) ? ERRORS.map((error) => ({ type, error })) : [{ type }],
  );
  const reached = new Set<unknown>();
  const walk = (path: Event[], before: number) => {
    const expected = story(asActor, machine, path);
    expect(story(asSteps, machine, path)).toEqual(expected);
    expect(story(asSteps, machine, path, throwing)).toEqual(story(asActor, machine, path, throwing));
    reached.add((expected.at(-1) as { state: string }).state);
    // Every event is tried in every state; only those that changed something lead on.
    if (expected.length > before) for (const event of events) walk([...path, event], expected.length);
  };
  walk([], 0);
  expect([...reached].sort()).toEqual(Object.keys(machine.states).sort());
});

test('a step that ends moves its machine on, and the trace hears of each state', async () => {
  const states: unknown[] = [];
  const step = async () => undefined;
  const steps = { open: step, data: step, footer: step, list: step, abort: step };
  const end = await runSteps(
    putMachine,
    { ...steps, commit: () => Promise.reject(ERRORS[1]) },
    { entered: (state) => states.push(state), note: step },
  );
  expect(end).toEqual({ state: 'inDoubt', done: true, cause: ERRORS[1] });
  expect(states).toEqual(['opening', 'data', 'footer', 'committing', 'inDoubt']);
});

test('a machine that needs an actor is refused', () => {
  const timed = createMachine({ id: 'timed', initial: 'a', states: { a: { after: { 5: 'b' } }, b: {} } });
  expect(() => startSteps(timed, undefined, untraced, () => undefined)).toThrow('timed is no flat machine');
});
