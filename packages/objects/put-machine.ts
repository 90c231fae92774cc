// The phases of a write, as the writer sees them: open, data, footer, commit, listing. Whatever writes archives runs
// this machine: a client's PUT, a conditional DELETE, a repair, a migration and a rewrite. It reports success only after a quorum
// of commits, and never rolls back once a commit may have been sent.
//
// A small body that is at hand takes the first three phases in one round trip. A terabyte takes as many events as a
// kilobyte, since the bytes flow past the machine.
import assert from 'node:assert';
import { type AnyEventObject, assign, fromPromise, setup } from 'xstate';
import { isFault, type ObjectRecord, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import { runMachine, type RunTrace, untraced } from '#runtime';
import type { Operation } from './core.js';
import { refusal, type Votes } from './write-quorum.js';
import { contentionPauseMs, MAX_CONTENDED_ATTEMPTS } from './rivals.js';
import { type WritePlan, WriteSet } from './write-set.js';

/** What sets one kind of write apart from the others. */
export interface Writer {
  readonly operation: Operation;
  /** The object's path, for error messages. */
  readonly subject: string;
  /** Says where the version goes, and under which conditions. It is called anew for each attempt. */
  plan(): Promise<WritePlan> | WritePlan;
  /** Sends the devices their fragments, and returns the record of the object that those make up. */
  fill(devices: WriteSet, signal: AbortSignal): Promise<ObjectRecord> | ObjectRecord;
  /** After a batch, says whether `fill` could have made the same record had it known what the devices have now told. */
  review?(devices: WriteSet): Promise<boolean>;
  /** Runs between a quorum of footers and the first commit, and throws to have the archives withdrawn. */
  confirm?(): Promise<void>;
  /** Whether `fill` can be called again. */
  canRepeat?(): boolean;
  /** Stores the row in the container's listing. */
  list?(holders: DeviceId[]): Promise<void>;
  /** Undoes a commit whose container has turned out to be deleted. */
  takeBack?(): Promise<void>;
}

interface Context {
  writer: Writer;
  attempts: number;
  devices?: WriteSet;
  object?: ObjectRecord;
  cause?: unknown;
}

type Input = Context & { devices: WriteSet };
type Dropped = { type: 'DEVICE_DROPPED'; output: Votes };

function opened({ context }: { context: Context }): Input {
  assert(context.devices, 'Every state after `opening` has its devices.');
  return context as Input;
}

const votesOf = (event: AnyEventObject): Votes => event.output as Votes;

/** Why a phase failed: by an error, or for want of a quorum. */
function causeOf({ context, event }: { context: Context; event: AnyEventObject }): unknown {
  return 'error' in event ? event.error : refusal(context.writer.subject, votesOf(event).errors);
}

async function sendFooters({ writer, devices }: Input, object: ObjectRecord): Promise<Votes> {
  const votes = await devices.vote((member) => member.upload.footer(devices.footerFor(member, object)));
  if (votes.isQuorum) await writer.confirm?.();
  return votes;
}

const NO_VOTES: Votes = { isQuorum: false, errors: [] };

const fail = { target: 'failed', actions: 'keepCause' } as const;
const retry = { guard: 'mayRetry', target: 'retrying' } as const;

export const putMachine = setup({
  types: { input: {} as Writer, context: {} as Context, events: {} as Dropped },
  actors: {
    askPrimaries: fromPromise<Votes & { devices: WriteSet }, Writer>(async ({ input: writer }) => {
      const devices = new WriteSet(writer.operation, await writer.plan());
      const { isQuorum, errors } = devices.plan.isBatched ? NO_VOTES : await devices.select('askPrimaries');
      return { isQuorum, errors, devices };
    }),
    askHandoffs: fromPromise<Votes, Input>(({ input }) => input.devices.select('askHandoffs')),
    sendData: fromPromise<ObjectRecord, Input>(async ({ input: { writer, devices }, signal }) =>
      writer.fill(devices, signal),
    ),
    sendFooters: fromPromise<Votes, Input>(async ({ input }) => {
      assert(input.object, 'A footer follows the data.');
      return sendFooters(input, input.object);
    }),
    sendBatches: fromPromise<Votes & { object: ObjectRecord }, Input>(async ({ input, signal }) => {
      const { writer, devices } = input;
      const object = await writer.fill(devices, signal);
      const isAccepted = (await devices.sendBatches(object)).isQuorum && (await writer.review?.(devices));
      const { isQuorum, errors } = isAccepted ? await sendFooters(input, object) : NO_VOTES;
      return { isQuorum, errors, object };
    }),
    sendCommits: fromPromise<Votes, Input>(async ({ input: { devices, object } }) => {
      assert(object, 'A commit follows the data.');
      const { deletes } = devices.plan;
      const votes = await devices.vote(({ upload }) =>
        deletes
          ? upload.commitDelete({ name: object.name, version: deletes.tombstone }, object.version)
          : upload.commit(),
      );
      devices.reportMisses();
      return votes;
    }),
    storeRow: fromPromise<void, Input>(async ({ input: { writer, devices } }) =>
      writer.list?.(devices.members.map(({ device }) => device.id)),
    ),
    takeBack: fromPromise<void, Writer>(async ({ input: writer }) => writer.takeBack?.()),
  },
  guards: {
    hasQuorum: ({ event }) => votesOf(event).isQuorum,
    lacksQuorum: ({ event }) => !votesOf(event).isQuorum,
    isBatched: ({ event }) => !!(votesOf(event) as Votes & Input).devices.plan.isBatched,
    takesHandoffs: ({ event }) => (votesOf(event) as Votes & Input).devices.takesHandoffs,
    mayRetry: ({ context, event }) =>
      isFault(causeOf({ context, event }), 'contended') &&
      context.attempts < MAX_CONTENDED_ATTEMPTS &&
      !!context.writer.canRepeat?.(),
    isListed: ({ context }) => !!context.writer.list,
    lostContainer: (args) => isFault(causeOf(args), 'no-container') && !!args.context.writer.takeBack,
  },
  actions: {
    keepDevices: assign({ devices: ({ event }) => (votesOf(event) as Votes & Input).devices }),
    keepCause: assign({ cause: causeOf }),
    keepDoubt: assign({
      cause: ({ context: { writer }, event }: { context: Context; event: AnyEventObject }) => {
        if (!('error' in event)) return new StoreError('in-doubt', writer.subject, votesOf(event).errors[0]);
        // A client takes `unavailable` to mean that nothing was stored.
        const error: unknown = event.error;
        return isFault(error, 'unavailable') ? new StoreError('in-doubt', writer.subject, error) : error;
      },
    }),
    heedDrops: ({ context, self }) => {
      opened({ context }).devices.onDrop = (output) => self.send({ type: 'DEVICE_DROPPED', output });
    },
    withdraw: ({ context }) => context.devices?.abort(),
    countAttempt: assign({ attempts: ({ context }) => context.attempts + 1 }),
  },
  delays: {
    pause: ({ context }) => contentionPauseMs(context.writer.operation.core.context, context.attempts),
  },
}).createMachine({
  id: 'put',
  context: ({ input }) => ({ writer: input, attempts: 1 }),
  initial: 'opening',
  states: {
    opening: {
      description: 'Finds the container, checks the condition, and asks the primaries to take an archive.',
      invoke: {
        src: 'askPrimaries',
        input: ({ context }) => context.writer,
        onDone: [
          { guard: 'hasQuorum', target: 'data', actions: 'keepDevices' },
          { guard: 'isBatched', target: 'batch', actions: 'keepDevices' },
          { guard: 'takesHandoffs', target: 'handoffs', actions: 'keepDevices' },
          { target: 'failed', actions: ['keepDevices', 'keepCause'] },
        ],
        onError: fail,
      },
    },
    batch: {
      description:
        'Sends every primary its whole archive, and waits for a quorum to sync. If one objects, the write starts again.',
      invoke: {
        src: 'sendBatches',
        input: opened,
        onDone: [
          {
            guard: 'hasQuorum',
            target: 'committing',
            actions: assign({ object: ({ event }) => event.output.object }),
          },
          { target: 'opening', actions: 'withdraw' },
        ],
        onError: fail,
      },
    },
    handoffs: {
      description: 'A primary has refused or is late, so handoffs are asked to take its archive.',
      invoke: {
        src: 'askHandoffs',
        input: opened,
        onDone: [{ guard: 'hasQuorum', target: 'data' }, fail],
        onError: fail,
      },
    },
    data: {
      description:
        'Encodes each segment and sends every device its fragment. One that fails or lags is dropped.',
      entry: 'heedDrops',
      invoke: {
        src: 'sendData',
        input: opened,
        onDone: { target: 'footer', actions: assign({ object: ({ event }) => event.output }) },
        onError: fail,
      },
      on: { DEVICE_DROPPED: [{ guard: 'hasQuorum', target: 'data' }, fail] },
    },
    footer: {
      description: 'Sends the checksums and metadata, and waits for a quorum to sync their archives.',
      invoke: {
        src: 'sendFooters',
        input: opened,
        onDone: [{ guard: 'hasQuorum', target: 'committing' }, retry, fail],
        onError: [retry, fail],
      },
    },
    committing: {
      description: 'Waits for a quorum to mark their archives durable.',
      invoke: {
        src: 'sendCommits',
        input: opened,
        onDone: [
          { guard: 'lacksQuorum', target: 'inDoubt', actions: 'keepDoubt' },
          { guard: 'isListed', target: 'listing' },
          { target: 'durable' },
        ],
        onError: { target: 'inDoubt', actions: 'keepDoubt' },
      },
    },
    listing: {
      description: "Stores the object's row in its container's listing.",
      invoke: {
        src: 'storeRow',
        input: opened,
        onDone: 'durable',
        onError: [
          { guard: 'lostContainer', target: 'takingBack', actions: 'keepCause' },
          { target: 'inDoubt', actions: 'keepDoubt' },
        ],
      },
    },
    durable: {
      description: 'The client is told that the object is stored.',
      type: 'final',
    },
    retrying: {
      description: 'A rival blocked this conditional write. It withdraws, and pauses for a random time.',
      entry: 'withdraw',
      after: { pause: { target: 'opening', actions: 'countAttempt' } },
    },
    takingBack: {
      description: 'The container was deleted meanwhile, so a tombstone undoes the commit.',
      invoke: {
        src: 'takeBack',
        input: ({ context }) => context.writer,
        onDone: 'takenBack',
        onError: { target: 'inDoubt', actions: 'keepDoubt' },
      },
    },
    takenBack: {
      description: 'The client is told that there is no such container.',
      type: 'final',
    },
    failed: {
      description: 'Nothing was committed, and the devices drop what they got.',
      type: 'final',
      tags: 'fault',
      entry: 'withdraw',
    },
    inDoubt: {
      description: 'A commit may have landed, so nothing is rolled back. The client should repeat the PUT.',
      type: 'final',
      tags: 'fault',
    },
  },
});

/**
 * Runs a write until a quorum has committed it, and otherwise throws the reason. Its states go to `trace`. The write
 * set that it returns tells how the devices beyond the quorum fare.
 */
export async function runWrite(writer: Writer, trace: RunTrace = untraced): Promise<WriteSet> {
  const end = await runMachine(putMachine, writer, writer.operation.core.context.clock, trace);
  if (end.value !== 'durable') throw end.context.cause;
  return opened(end).devices;
}
