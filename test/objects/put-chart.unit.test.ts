import { expect, test } from 'vitest';
import { adjacencyMapToArray, getAdjacencyMap, getShortestPaths, getSimplePaths } from 'xstate/graph';
import { putMachine, type Writer } from '#objects';
import { type FaultCode, StoreError } from '#protocol';
import { systemRandom } from '#runtime';

const fault = (code: FaultCode) => new StoreError(code, 'injected');
const devices = { takesHandoffs: true, plan: {} };
const VOTES = [
  { isQuorum: true, errors: [], devices },
  { isQuorum: false, errors: [fault('timeout')], devices },
  { isQuorum: false, errors: [fault('contended')], devices },
];
const BATCHED = { isQuorum: false, errors: [], devices: { plan: { isBatched: true } } };
const ERRORS = (['unavailable', 'contended', 'no-container'] as const).map(fault);

/** Every way in which the world can answer the state that the machine is in. */
function answersTo({ value }: { value: string }, isBatched: boolean) {
  const { invoke, after } = putMachine.states[value]!;
  return [
    ...invoke.flatMap(({ id }) => [
      ...VOTES.map((output) => ({ type: `xstate.done.actor.${id}`, output })),
      ...(isBatched && value === 'opening' ? [{ type: `xstate.done.actor.${id}`, output: BATCHED }] : []),
      ...ERRORS.map((error) => ({ type: `xstate.error.actor.${id}`, error })),
    ]),
    ...after.map(({ eventType }) => ({ type: eventType })),
    ...VOTES.map((output) => ({ type: 'DEVICE_DROPPED', output })),
  ] as never[];
}

const nothing = async () => undefined;
const walking = (more: Partial<Writer>) => ({
  input: { subject: 'a/c/o', operation: { core: { context: { random: systemRandom } } }, ...more } as Writer,
  events: (state: { value: string }) => answersTo(state, !!more.review),
  serializeState: ({ value, context }: ReturnType<typeof putMachine.resolveState>) =>
    `${value} ${context.attempts}`,
});
const conditionalPut = walking({
  review: async () => true,
  canRepeat: () => true,
  list: nothing,
  takeBack: nothing,
});
const movesOf = (walk: typeof conditionalPut) => adjacencyMapToArray(getAdjacencyMap(putMachine, walk));
const reachedBy = (walk: typeof conditionalPut) =>
  new Set(getShortestPaths(putMachine, walk).map(({ state }) => state.value));

test('a conditional PUT can reach every state, and a copy is never retried, listed or taken back', () => {
  expect(reachedBy(conditionalPut)).toEqual(new Set(Object.keys(putMachine.states)));
  expect([...reachedBy(walking({}))].sort().join(' ')).toBe(
    'committing data durable failed footer handoffs inDoubt opening',
  );
});

test('every way to success has a quorum of devices, of footers and of commits, and then a row', () => {
  const ways = getSimplePaths(putMachine, {
    ...walking({ list: nothing, takeBack: nothing }),
    toState: ({ value }) => value === 'durable',
  });
  const told = ways.map(({ steps }) => steps.map(({ state }) => state.value).join(' '));
  expect(new Set(told)).toEqual(
    new Set([
      'opening data footer committing listing durable',
      'opening handoffs data footer committing listing durable',
    ]),
  );
  const onward = {
    opening: 'data',
    batch: 'committing',
    handoffs: 'data',
    footer: 'committing',
    committing: 'listing',
  };
  for (const [from, to] of Object.entries(onward)) {
    const events = movesOf(conditionalPut)
      .filter(({ state, nextState }) => state.value === from && nextState.value === to)
      .map(({ event }) => event.output);
    expect(new Set(events)).toEqual(new Set([VOTES[0]]));
  }
});

test('a batch without a quorum is withdrawn and begun again, and only an error fails it', () => {
  const moves = movesOf(conditionalPut).filter(
    ({ state, nextState }) => state.value === 'batch' && nextState.value !== 'batch',
  );
  expect(
    new Set(moves.map(({ event, nextState }) => `${event.output?.isQuorum} ${nextState.value}`)),
  ).toEqual(new Set(['true committing', 'false opening', 'undefined failed']));
});

test('once a commit may have been sent, nothing is withdrawn and no client hears that nothing was stored', () => {
  const afterCommit = ['committing', 'listing', 'takingBack'];
  const moves = movesOf(conditionalPut).filter(({ state }) => afterCommit.includes(state.value));
  expect(new Set(moves.map(({ nextState }) => nextState.value))).toEqual(
    new Set([...afterCommit, 'durable', 'inDoubt', 'takenBack']),
  );
  expect(moves.map(({ nextState }) => (nextState.context.cause as StoreError)?.code)).not.toContain(
    'unavailable',
  );
});

test('a dropped device ends the data only if it takes the quorum with it', () => {
  const drops = movesOf(walking({})).filter(
    ({ state, event }) => state.value === 'data' && event.type === 'DEVICE_DROPPED',
  );
  expect(drops.map(({ nextState }) => nextState.value)).toEqual(['data', 'failed', 'failed']);
});

test('only a write that a rival has blocked is tried again, and at most six times in all', () => {
  const retries = movesOf(conditionalPut).filter(
    ({ state, nextState }) => state.value !== 'retrying' && nextState.value === 'retrying',
  );
  const reasons = retries.map(({ event }) => (event as { error?: unknown }).error ?? event.output.errors[0]);
  expect(new Set(reasons.map((reason) => (reason as StoreError).code))).toEqual(new Set(['contended']));
  expect(new Set(retries.map(({ state }) => state.context.attempts))).toEqual(new Set([1, 2, 3, 4, 5]));
});
