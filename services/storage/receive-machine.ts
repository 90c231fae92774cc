import { assign, fromPromise, setup } from 'xstate';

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
    events: {} as ReceiveEvent,
  },
  actors: {
    seal: fromPromise<void, ReceiveSteps>(({ input }) => input.seal()),
    commit: fromPromise<void, ReceiveSteps>(({ input }) => input.commit()),
    withdraw: fromPromise<void, ReceiveSteps>(({ input }) => input.withdraw()),
  },
  actions: { keepCause: assign({ cause: ({ event }) => ('error' in event ? event.error : undefined) }) },
}).createMachine({
  id: 'receive',
  context: ({ input }) => ({ steps: input }),
  initial: 'receiving',
  states: {
    receiving: {
      on: {
        FOOTER: 'sealing',
        ABORT: 'aborted',
        IDLE: 'aborted',
        FAULT: { target: 'failed', actions: 'keepCause' },
      },
    },
    sealing: {
      invoke: {
        src: 'seal',
        input: ({ context }) => context.steps,
        onDone: 'pending',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    pending: { on: { COMMIT: 'committing', ABORT: 'withdrawing', IDLE: 'uncommitted' } },
    committing: {
      invoke: {
        src: 'commit',
        input: ({ context }) => context.steps,
        onDone: 'durable',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    withdrawing: {
      invoke: {
        src: 'withdraw',
        input: ({ context }) => context.steps,
        onDone: 'aborted',
        onError: { target: 'failed', actions: 'keepCause' },
      },
    },
    durable: { type: 'final' },
    uncommitted: { type: 'final' }, // Another device may have its commit, so the file stays for repair to judge.
    aborted: { type: 'final' },
    failed: { type: 'final' },
  },
});
