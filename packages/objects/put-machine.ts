import { assign, setup } from 'xstate';
import { runStep, type StepEvent } from '#runtime';

export interface PutSteps {
  open(): Promise<void>;
  data(): Promise<void>;
  footer(): Promise<void>;
  commit(): Promise<void>;
  list(): Promise<void>;
  abort(): void;
}

/** The proxy's side of a PUT. A terabyte takes as many events as a kilobyte. */
export const putMachine = setup({
  types: {
    input: {} as PutSteps,
    context: {} as { steps: PutSteps; cause?: unknown },
    events: {} as StepEvent,
  },
  actions: {
    run: (args, step: Exclude<keyof PutSteps, 'abort'>) => runStep(args, step),
    keepCause: assign({ cause: ({ event }) => ('error' in event ? event.error : undefined) }),
    abort: ({ context }) => context.steps.abort(),
  },
}).createMachine({
  id: 'put',
  context: ({ input }) => ({ steps: input }),
  initial: 'opening',
  states: {
    opening: {
      description: 'Finds the container, and asks the primaries, then handoffs, to take an archive.',
      entry: { type: 'run', params: 'open' },
      on: { done: 'data', error: { target: 'failed', actions: 'keepCause' } },
    },
    data: {
      description: 'Reads the body, encodes each segment and sends every device its fragment.',
      entry: { type: 'run', params: 'data' },
      on: { done: 'footer', error: { target: 'failed', actions: 'keepCause' } },
    },
    footer: {
      description: 'Sends the checksums and metadata, and waits for a quorum to sync their archives.',
      entry: { type: 'run', params: 'footer' },
      on: { done: 'committing', error: { target: 'failed', actions: 'keepCause' } },
    },
    committing: {
      description: 'Waits for a quorum to mark their archives durable.',
      entry: { type: 'run', params: 'commit' },
      on: { done: 'listing', error: { target: 'inDoubt', actions: 'keepCause' } },
    },
    listing: {
      description: "Stores the object's row in its container's listing.",
      entry: { type: 'run', params: 'list' },
      on: { done: 'durable', error: { target: 'inDoubt', actions: 'keepCause' } },
    },
    durable: {
      description: 'The client is told that the object is stored.',
      type: 'final',
    },
    failed: {
      description: 'Nothing was committed, and the devices drop what they got.',
      type: 'final',
      entry: 'abort',
    },
    inDoubt: {
      description: 'A commit may have landed, so nothing is rolled back. The client should repeat the PUT.',
      type: 'final',
    },
  },
});
