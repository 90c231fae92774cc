import { type AnyEventObject, assign, fromPromise, setup } from 'xstate';

export interface JobSteps {
  compare(): Promise<void>;
  /** Whether there is another page of objects that need work. */
  plan(signal: AbortSignal): Promise<boolean>;
  mend(): Promise<void>;
  /** Whether nothing is left. */
  verify(signal: AbortSignal): Promise<boolean>;
}

const steps = ({ context }: { context: { steps: JobSteps } }): JobSteps => context.steps;
const saysYes = ({ event }: { event: AnyEventObject }): boolean => event.output === true;
const onError = { target: 'failed', actions: 'keepCause' } as const;
/** `mending` is not left like this: the pacer ends its transfers, which then withdraw their uploads. */
const on = { STOP: 'unfinished' } as const;

/** The repair of one partition, a page of objects at a time. */
export const repairMachine = setup({
  types: { input: {} as JobSteps, context: {} as { steps: JobSteps; cause?: unknown } },
  actors: {
    compare: fromPromise<void, JobSteps>(({ input }) => input.compare()),
    plan: fromPromise<boolean, JobSteps>(({ input, signal }) => input.plan(signal)),
    mend: fromPromise<void, JobSteps>(({ input }) => input.mend()),
    verify: fromPromise<boolean, JobSteps>(({ input, signal }) => input.verify(signal)),
  },
  actions: { keepCause: assign({ cause: ({ event }) => event.error as unknown }) },
  guards: { hasWork: saysYes, isWhole: saysYes },
}).createMachine({
  id: 'repair',
  context: ({ input }) => ({ steps: input }),
  initial: 'comparing',
  states: {
    comparing: {
      description: 'The holders give their digests of the partition.',
      invoke: { src: 'compare', input: steps, onDone: 'planning', onError },
      on,
    },
    planning: {
      description: 'Folders that differ are listed, and each object gets its plan.',
      invoke: {
        src: 'plan',
        input: steps,
        onDone: [{ guard: 'hasWork', target: 'mending' }, { target: 'verifying' }],
        onError,
      },
      on,
    },
    mending: {
      description: 'A page of objects is rebuilt, moved, marked or cleared away.',
      invoke: { src: 'mend', input: steps, onDone: 'planning', onError },
    },
    verifying: {
      description: 'The holders are asked again what is left.',
      invoke: {
        src: 'verify',
        input: steps,
        onDone: [{ guard: 'isWhole', target: 'done' }, { target: 'unfinished' }],
        onError,
      },
      on,
    },
    done: {
      description: 'Nothing is left that could be done now.',
      type: 'final',
    },
    unfinished: {
      description: 'Some work is left, and is tried again later.',
      type: 'final',
    },
    failed: {
      description: 'The job could not go on, and is tried again later.',
      type: 'final',
    },
  },
});
