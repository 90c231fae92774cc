// The phases of a GET or HEAD, as the proxy sees them. The bytes do not pass through the machine: the reader pulls
// them.
import { type AnyEventObject, assign, fromPromise, setup } from 'xstate';
import { isFault } from '#protocol';

export interface GetSteps {
  locate(): Promise<void>;
  /** Lets go of the archives. Segments that were to be read ahead are then not fetched. */
  release(): void;
}

export type GetEvent = { type: 'SOURCE_LOST' | 'CLOSE' } | { type: 'FAULT'; error: unknown };

const errorOf = ({ event }: { event: AnyEventObject }): unknown => event.error;
const fail = { target: 'failed', actions: 'keepCause' } as const;

export const getMachine = setup({
  types: {
    input: {} as GetSteps,
    context: {} as { steps: GetSteps; cause?: unknown },
    events: {} as GetEvent,
  },
  actors: { locate: fromPromise<void, GetSteps>(({ input }) => input.locate()) },
  guards: { isMissing: (args) => isFault(errorOf(args), 'not-found', 'no-container') },
  actions: {
    keepCause: assign({ cause: errorOf }),
    release: ({ context }) => context.steps.release(),
  },
}).createMachine({
  id: 'get',
  context: ({ input }) => ({ steps: input }),
  initial: 'locating',
  states: {
    locating: {
      description: 'Asks devices what they hold, until it knows the newest version and has enough archives.',
      invoke: {
        src: 'locate',
        input: ({ context }) => context.steps,
        onDone: 'streaming',
        onError: [{ guard: 'isMissing', target: 'missing', actions: 'keepCause' }, fail],
      },
    },
    streaming: {
      description: 'Fetches, verifies and decodes segments as the client takes them.',
      on: { SOURCE_LOST: 'degraded', CLOSE: 'done', FAULT: fail },
    },
    degraded: {
      description: 'A source has failed, and another archive has taken its place.',
      on: { CLOSE: 'done', FAULT: fail },
    },
    done: {
      description: 'The read is over.',
      type: 'final',
      entry: 'release',
    },
    missing: {
      description: 'There is surely no such object.',
      type: 'final',
      entry: 'release',
    },
    failed: {
      description: 'Too few sound archives could be reached.',
      type: 'final',
      entry: 'release',
    },
  },
});
