import { assign, setup } from 'xstate';
import { runStep, type StepEvent } from '#runtime';

export interface ReceiveSteps {
  seal(): Promise<void>;
  commit(): Promise<void>;
  withdraw(): Promise<void>;
}

export type ReceiveEvent =
  { type: 'FOOTER' | 'COMMIT' | 'ABORT' | 'IDLE' } | { type: 'FAULT'; error: unknown };

/** A device's side of a PUT. Parts flow past it, straight to the disk. */
export const receiveMachine = setup({
  types: {
    input: {} as ReceiveSteps,
    context: {} as { steps: ReceiveSteps; cause?: unknown },
    events: {} as ReceiveEvent | StepEvent,
  },
  actions: {
    run: (args, step: keyof ReceiveSteps) => runStep(args, step),
    keepCause: assign({ cause: ({ event }) => ('error' in event ? event.error : undefined) }),
  },
}).createMachine({
  id: 'receive',
  context: ({ input }) => ({ steps: input }),
  initial: 'receiving',
  states: {
    receiving: {
      description: 'Writes fragments to a temporary file as they arrive.',
      on: {
        FOOTER: 'sealing',
        ABORT: 'aborted',
        IDLE: 'aborted',
        FAULT: { target: 'failed', actions: 'keepCause' },
      },
    },
    sealing: {
      description: 'Verifies the archive against the footer, syncs it and gives it its name.',
      entry: { type: 'run', params: 'seal' },
      on: { done: 'pending', error: { target: 'failed', actions: 'keepCause' } },
    },
    pending: {
      description: 'The archive is on disk, and waits for the commit.',
      on: { COMMIT: 'committing', ABORT: 'withdrawing', IDLE: 'uncommitted' },
    },
    committing: {
      description: 'Marks the archive durable, syncs the folder and removes older versions.',
      entry: { type: 'run', params: 'commit' },
      on: { done: 'durable', error: { target: 'failed', actions: 'keepCause' } },
    },
    withdrawing: {
      description: 'Removes an archive whose sender gave up.',
      entry: { type: 'run', params: 'withdraw' },
      on: { done: 'aborted', error: { target: 'failed', actions: 'keepCause' } },
    },
    durable: {
      description: 'The archive and its commit are on disk.',
      type: 'final',
    },
    uncommitted: {
      description: 'No commit came. Another device may have had it, so the file stays for repair to judge.',
      type: 'final',
    },
    aborted: {
      description: 'The sender gave up or went quiet. Nothing is kept.',
      type: 'final',
    },
    failed: {
      description: 'The disk failed, or the archive was refused.',
      type: 'final',
    },
  },
});
