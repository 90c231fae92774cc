import { assign, fromPromise, setup } from 'xstate';

export interface PutSteps {
  open(): Promise<void>;
  data(): Promise<void>;
  footer(): Promise<void>;
  commit(): Promise<void>;
  list(): Promise<void>;
  abort(): void;
}

const steps = ({ context }: { context: { steps: PutSteps } }): PutSteps => context.steps;

/** The proxy's side of a PUT. A terabyte takes as many events as a kilobyte. */
export const putMachine = setup({
  types: { input: {} as PutSteps, context: {} as { steps: PutSteps; cause?: unknown } },
  actors: {
    open: fromPromise<void, PutSteps>(({ input }) => input.open()),
    data: fromPromise<void, PutSteps>(({ input }) => input.data()),
    footer: fromPromise<void, PutSteps>(({ input }) => input.footer()),
    commit: fromPromise<void, PutSteps>(({ input }) => input.commit()),
    list: fromPromise<void, PutSteps>(({ input }) => input.list()),
  },
  actions: {
    keepCause: assign({ cause: ({ event }) => event.error as unknown }),
    abort: ({ context }) => context.steps.abort(),
  },
}).createMachine({
  id: 'put',
  context: ({ input }) => ({ steps: input }),
  initial: 'opening',
  states: {
    opening: {
      description: 'Finds the container, and asks the primaries, then handoffs, to take an archive.',
      invoke: {
        src: 'open',
        input: steps,
        onDone: 'data',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    data: {
      description: 'Reads the body, encodes each segment and sends every device its fragment.',
      invoke: {
        src: 'data',
        input: steps,
        onDone: 'footer',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    footer: {
      description: 'Sends the checksums and metadata, and waits for a quorum to sync their archives.',
      invoke: {
        src: 'footer',
        input: steps,
        onDone: 'committing',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    committing: {
      description: 'Waits for a quorum to mark their archives durable.',
      invoke: {
        src: 'commit',
        input: steps,
        onDone: 'listing',
        onError: { target: 'inDoubt', actions: 'keepCause' },
      },
    },
    listing: {
      description: "Stores the object's row in its container's listing.",
      invoke: {
        src: 'list',
        input: steps,
        onDone: 'durable',
        onError: { target: 'inDoubt', actions: 'keepCause' },
      },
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
