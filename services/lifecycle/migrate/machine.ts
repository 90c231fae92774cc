import { assign, fromPromise, setup } from 'xstate';
import type { Phase } from './phases.js';

export interface MigrationSteps {
  /** Undefined when the container is not being migrated. */
  resume(): Promise<Phase | undefined>;
  announce(signal: AbortSignal): Promise<void>;
  copy(signal: AbortSignal): Promise<void>;
  seal(signal: AbortSignal): Promise<void>;
  search(signal: AbortSignal): Promise<void>;
  finish(signal: AbortSignal): Promise<void>;
}

const steps = ({ context }: { context: { steps: MigrationSteps } }): MigrationSteps => context.steps;
const onError = { target: 'interrupted', actions: 'keepCause' } as const;

/** Migrates one container from one policy to another. It may be interrupted in any state, and started again. */
export const migrationMachine = setup({
  types: { input: {} as MigrationSteps, context: {} as { steps: MigrationSteps; cause?: unknown } },
  actors: {
    resume: fromPromise<Phase | undefined, MigrationSteps>(({ input }) => input.resume()),
    announce: fromPromise<void, MigrationSteps>(({ input, signal }) => input.announce(signal)),
    copy: fromPromise<void, MigrationSteps>(({ input, signal }) => input.copy(signal)),
    seal: fromPromise<void, MigrationSteps>(({ input, signal }) => input.seal(signal)),
    search: fromPromise<void, MigrationSteps>(({ input, signal }) => input.search(signal)),
    finish: fromPromise<void, MigrationSteps>(({ input, signal }) => input.finish(signal)),
  },
  actions: { keepCause: assign({ cause: ({ event }) => event.error as unknown }) },
  guards: {
    isAnnounced: ({ event }) => event.output === 'announced',
    isSwitched: ({ event }) => event.output === 'switched',
    isSealed: ({ event }) => event.output === 'sealed',
  },
}).createMachine({
  id: 'migrate',
  context: ({ input }) => ({ steps: input }),
  initial: 'resuming',
  on: { STOP: { target: '.interrupted', actions: 'keepCause' } },
  states: {
    resuming: {
      description: "The container's record says how far the migration has come.",
      invoke: {
        src: 'resume',
        input: steps,
        onDone: [
          { guard: 'isAnnounced', target: 'announcing' },
          { guard: 'isSwitched', target: 'copying' },
          { guard: 'isSealed', target: 'sealing' },
          { target: 'done' },
        ],
        onError,
      },
    },
    announcing: {
      description: 'Waits until every proxy reads both policies, and then sends writes to the new one.',
      invoke: { src: 'announce', input: steps, onDone: 'copying', onError },
    },
    copying: {
      description: 'Each listed object is copied, confirmed on all its new homes, and dropped from the old.',
      invoke: { src: 'copy', input: steps, onDone: 'sealing', onError },
    },
    sealing: {
      description: 'Waits until no proxy can complete a write to the old policy.',
      invoke: { src: 'seal', input: steps, onDone: 'searching', onError },
    },
    searching: {
      description: "The old policy's folders are searched for what the listing did not show.",
      invoke: { src: 'search', input: steps, onDone: 'finishing', onError },
    },
    finishing: {
      description: 'Reads stop looking in the old policy.',
      invoke: { src: 'finish', input: steps, onDone: 'done', onError },
    },
    done: { description: 'The container lies in one policy.', type: 'final' },
    interrupted: {
      description: 'Both policies are still read, and the migration is taken up again.',
      type: 'final',
      tags: 'fault',
    },
  },
});
