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
}).createMachine({
  id: 'audit',
  context: ({ input }) => ({ steps: input }),
  initial: 'checking',
  states: {
    checking: {
      invoke: {
        src: 'check',
        input: ({ context }) => context.steps,
        onDone: [{ guard: ({ event }) => event.output, target: 'resting' }, { target: 'finishing' }],
        onError: { target: 'failed', actions: 'blame' },
      },
    },
    resting: {
      invoke: {
        src: 'rest',
        input: ({ context }) => context.steps,
        onDone: [{ guard: ({ event }) => event.output, target: 'checking' }, { target: 'interrupted' }],
        onError: { target: 'failed', actions: 'blame' },
      },
    },
    finishing: {
      invoke: {
        src: 'finish',
        input: ({ context }) => context.steps,
        onDone: 'complete',
        onError: { target: 'failed', actions: 'blame' },
      },
    },
    complete: { type: 'final' },
    interrupted: { type: 'final' },
    failed: { type: 'final' },
  },
});
