import { assign, fromPromise, setup } from 'xstate';

export interface PassSteps {
  /** Says whether there is more. */
  check(): Promise<boolean>;
  /** Says whether to go on. */
  rest(): Promise<boolean>;
  finish(): Promise<void>;
}

/** One pass over one device. One that is `interrupted` or has `failed` goes on from its bookmark later. */
export const auditMachine = setup({
  types: { input: {} as PassSteps, context: {} as { steps: PassSteps; cause?: unknown } },
  actors: {
    check: fromPromise<boolean, PassSteps>(({ input }) => input.check()),
    rest: fromPromise<boolean, PassSteps>(({ input }) => input.rest()),
    finish: fromPromise<void, PassSteps>(({ input }) => input.finish()),
  },
  actions: { blame: assign({ cause: ({ event }) => event.error as unknown }) },
  guards: { more: ({ event }) => event.output === true },
}).createMachine({
  id: 'audit',
  context: ({ input }) => ({ steps: input }),
  initial: 'checking',
  states: {
    checking: {
      description: 'Checks the next batch of what the device holds.',
      invoke: {
        src: 'check',
        input: ({ context }) => context.steps,
        onDone: [{ guard: 'more', target: 'resting' }, { target: 'finishing' }],
        onError: { target: 'failed', actions: 'blame' },
      },
    },
    resting: {
      description: 'Keeps its place, and waits so as to stay within its rate.',
      invoke: {
        src: 'rest',
        input: ({ context }) => context.steps,
        onDone: [{ guard: 'more', target: 'checking' }, { target: 'interrupted' }],
        onError: { target: 'failed', actions: 'blame' },
      },
    },
    finishing: {
      description: 'Records that the pass is whole.',
      invoke: {
        src: 'finish',
        input: ({ context }) => context.steps,
        onDone: 'complete',
        onError: { target: 'failed', actions: 'blame' },
      },
    },
    complete: {
      description: 'All of the device was checked.',
      type: 'final',
    },
    interrupted: {
      description: 'It was told to stop, and goes on from its bookmark later.',
      type: 'final',
    },
    failed: {
      description: 'It could not go on, and starts from its bookmark later.',
      type: 'final',
    },
  },
});
