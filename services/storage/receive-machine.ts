// The phases of a PUT on a device, for one upload or for a batch of them. Fragments flow past the machine, straight to
// the backend.
import { type AnyEventObject, assign, fromPromise, setup } from 'xstate';
import { IDLE_LIMIT_MS } from '#protocol';

/** What the machine needs of its upload. */
export interface ReceiveSteps {
  /** A delete intent is an empty archive, whose commit puts a tombstone in its place. */
  readonly isIntent: boolean;
  /** A batch brings its footers along, and is committed while a device beyond the quorum may still be syncing. */
  readonly isBatch?: boolean;
  /** How long ago the sender was last heard. */
  idleMs(): number;
  seal(signal: AbortSignal): Promise<unknown>;
  commit(): Promise<void>;
  withdraw(): Promise<void>;
}

export type ReceiveEvent =
  { type: 'FOOTER' | 'COMMIT' | 'ABORT' | 'STOP' } | { type: 'FAULT'; error: unknown };

const stepsOf = ({ context }: { context: { steps: ReceiveSteps } }): ReceiveSteps => context.steps;
const fail = { target: 'failed', actions: 'keepCause' } as const;
/** An archive stays, since another device may have committed it. An intent is of no use without its sender. */
const leftPending = [{ guard: 'isIntent', target: 'withdrawing' }, { target: 'uncommitted' }] as const;

export const receiveMachine = setup({
  types: {
    input: {} as ReceiveSteps,
    context: {} as { steps: ReceiveSteps; cause?: unknown },
    events: {} as ReceiveEvent,
  },
  actors: {
    seal: fromPromise<unknown, ReceiveSteps>(({ input, signal }) => input.seal(signal)),
    commit: fromPromise<void, ReceiveSteps>(({ input }) => input.commit()),
    withdraw: fromPromise<void, ReceiveSteps>(({ input }) => input.withdraw()),
  },
  guards: {
    wasHeard: ({ context }) => context.steps.idleMs() < IDLE_LIMIT_MS,
    isIntent: ({ context }) => context.steps.isIntent,
    isBatch: ({ context }) => !!context.steps.isBatch,
  },
  actions: { keepCause: assign({ cause: ({ event }: { event: AnyEventObject }): unknown => event.error }) },
  delays: { idle: ({ context }) => Math.max(1, Math.ceil(IDLE_LIMIT_MS - context.steps.idleMs())) },
}).createMachine({
  id: 'receive',
  context: ({ input }) => ({ steps: input }),
  initial: 'receiving',
  states: {
    receiving: {
      description: 'Writes fragments to a temporary file as they arrive.',
      on: { FOOTER: 'sealing', ABORT: 'aborted', STOP: 'aborted', FAULT: fail },
      after: { idle: [{ guard: 'wasHeard', target: 'receiving', reenter: true }, { target: 'aborted' }] },
    },
    sealing: {
      description: 'Verifies the archive against the footer, syncs it and gives it its name.',
      invoke: { src: 'seal', input: stepsOf, onDone: 'pending', onError: fail },
      on: { ABORT: 'withdrawing', COMMIT: { guard: 'isBatch', target: 'committing' } },
    },
    pending: {
      description: 'The archive is on disk, and waits for the commit.',
      on: { COMMIT: 'committing', ABORT: 'withdrawing', STOP: leftPending },
      after: { idle: [{ guard: 'wasHeard', target: 'pending', reenter: true }, ...leftPending] },
    },
    committing: {
      description: 'Marks the archive durable, syncs the folder and removes older versions.',
      invoke: { src: 'commit', input: stepsOf, onDone: 'durable', onError: fail },
    },
    withdrawing: {
      description: 'Removes an archive whose sender gave up.',
      invoke: { src: 'withdraw', input: stepsOf, onDone: 'aborted', onError: fail },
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
