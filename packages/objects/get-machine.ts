import { assign, fromPromise, setup } from 'xstate';
import { isFault } from '#protocol';

export interface GetSteps {
  locate(): Promise<void>;
}

export type GetEvent = { type: 'SOURCE_LOST' | 'CLOSE' } | { type: 'FAULT'; error: unknown };

/** The proxy's side of a GET or HEAD. The reader pulls the bytes past it. */
export const getMachine = setup({
  types: {
    input: {} as GetSteps,
    context: {} as { steps: GetSteps; cause?: unknown },
    events: {} as GetEvent,
  },
  actors: { locate: fromPromise<void, GetSteps>(({ input }) => input.locate()) },
  guards: { isMissing: ({ event }) => 'error' in event && isFault(event.error, 'not-found', 'no-container') },
  actions: { keepCause: assign({ cause: ({ event }) => ('error' in event ? event.error : undefined) }) },
}).createMachine({
  id: 'get',
  context: ({ input }) => ({ steps: input }),
  initial: 'locating',
  states: {
    locating: {
      invoke: {
        src: 'locate',
        input: ({ context }) => context.steps,
        onDone: 'streaming',
        onError: [
          { guard: 'isMissing', target: 'missing', actions: 'keepCause' },
          { target: 'failed', actions: 'keepCause' },
        ],
      },
    },
    streaming: {
      on: { SOURCE_LOST: 'degraded', CLOSE: 'done', FAULT: { target: 'failed', actions: 'keepCause' } },
    },
    degraded: { on: { CLOSE: 'done', FAULT: { target: 'failed', actions: 'keepCause' } } },
    done: { type: 'final' },
    missing: { type: 'final' },
    failed: { type: 'final' },
  },
});
