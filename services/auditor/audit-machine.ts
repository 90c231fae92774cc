import { assign, fromPromise, setup } from 'xstate';

export interface PassSteps {
  /** Checks the next batch, and says whether there is more. */
  check(): Promise<boolean>;
  /** Whether the pass should go on. */
  isWanted(): boolean;
  /** How long to rest before asking again; 0 when the rate allows the next batch. */
  napMs(): number;
  isBookmarkDue(): boolean;
  bookmark(): Promise<void>;
  finish(): Promise<void>;
}

/** One pass over one device. One that is `interrupted` or has `failed` goes on from its bookmark later. */
export const auditMachine = setup({
  types: { input: {} as PassSteps, context: {} as { steps: PassSteps; cause?: unknown } },
  actors: {
    check: fromPromise<boolean, PassSteps>(({ input }) => input.check()),
    bookmark: fromPromise<void, PassSteps>(({ input }) => input.bookmark()),
    finish: fromPromise<void, PassSteps>(({ input }) => input.finish()),
  },
  actions: { blame: assign({ cause: ({ event }) => event.error as unknown }) },
  guards: {
    more: ({ event }) => event.output === true,
    isAhead: ({ context: { steps } }) => steps.napMs() > 0,
    mustSave: ({ context: { steps } }) => !steps.isWanted() || steps.isBookmarkDue(),
    isWanted: ({ context: { steps } }) => steps.isWanted(),
  },
  delays: { nap: ({ context: { steps } }) => steps.napMs() },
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
      description: 'Waits so as to stay within its rate.',
      after: {
        nap: [
          { guard: 'isAhead', target: 'resting', reenter: true },
          { guard: 'mustSave', target: 'saving' },
          { target: 'checking' },
        ],
      },
      on: { STOP: 'saving' },
    },
    saving: {
      description: 'Has the device keep its place.',
      invoke: {
        src: 'bookmark',
        input: ({ context }) => context.steps,
        onDone: [{ guard: 'isWanted', target: 'checking' }, { target: 'interrupted' }],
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
