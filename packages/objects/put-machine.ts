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
      invoke: {
        src: 'open',
        input: steps,
        onDone: 'data',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    data: {
      invoke: {
        src: 'data',
        input: steps,
        onDone: 'footer',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    footer: {
      invoke: {
        src: 'footer',
        input: steps,
        onDone: 'committing',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    committing: {
      invoke: {
        src: 'commit',
        input: steps,
        onDone: 'listing',
        onError: { target: 'inDoubt', actions: 'keepCause' },
      },
    },
    listing: {
      invoke: {
        src: 'list',
        input: steps,
        onDone: 'durable',
        onError: { target: 'inDoubt', actions: 'keepCause' },
      },
    },
    durable: { type: 'final' },
    failed: { type: 'final', entry: 'abort' },
    inDoubt: { type: 'final' }, // A commit may have landed: never roll back.
  },
});
