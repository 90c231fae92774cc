import { assign, setup } from 'xstate';
import { isFault } from '#protocol';
import { runStep, type StepEvent } from '#runtime';

export interface GetSteps {
  locate(): Promise<void>;
}

export type GetEvent = { type: 'SOURCE_LOST' | 'CLOSE' } | { type: 'FAULT'; error: unknown };

/** The proxy's side of a GET or HEAD. The reader pulls the bytes past it. */
export const getMachine = setup({
  types: {
    input: {} as GetSteps,
    context: {} as { steps: GetSteps; cause?: unknown },
    events: {} as GetEvent | StepEvent,
  },
  guards: { isMissing: ({ event }) => 'error' in event && isFault(event.error, 'not-found', 'no-container') },
  actions: {
    run: (args, step: keyof GetSteps) => runStep(args, step),
    keepCause: assign({ cause: ({ event }) => ('error' in event ? event.error : undefined) }),
  },
}).createMachine({
  id: 'get',
  context: ({ input }) => ({ steps: input }),
  initial: 'locating',
  states: {
    locating: {
      description: 'Asks devices what they hold, until it knows the newest version and has enough archives.',
      entry: { type: 'run', params: 'locate' },
      on: {
        done: 'streaming',
        error: [
          { guard: 'isMissing', target: 'missing', actions: 'keepCause' },
          { target: 'failed', actions: 'keepCause' },
        ],
      },
    },
    streaming: {
      description: 'Fetches, verifies and decodes segments as the client takes them.',
      on: { SOURCE_LOST: 'degraded', CLOSE: 'done', FAULT: { target: 'failed', actions: 'keepCause' } },
    },
    degraded: {
      description: 'A source has failed, and another archive has taken its place.',
      on: { CLOSE: 'done', FAULT: { target: 'failed', actions: 'keepCause' } },
    },
    done: {
      description: 'The read is over.',
      type: 'final',
    },
    missing: {
      description: 'There is surely no such object.',
      type: 'final',
    },
    failed: {
      description: 'Too few sound archives could be reached.',
      type: 'final',
    },
  },
});
