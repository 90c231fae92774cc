// A device's side of a PUT, with its work on the disk. Fragments flow past it, straight to the temporary file.
import assert from 'node:assert';
import { type AnyEventObject, assign, fromPromise, setup } from 'xstate';
import type { ArchiveFile } from '#archive';
import { IDLE_LIMIT_MS, type ObjectKey, type RequestOf, type Tombstone } from '#protocol';
import type { TempArchive } from './draft.js';
import type { ArchiveId, Shelf } from './shelf.js';

/** One archive, and what its sender has said of it so far. */
export interface Incoming {
  readonly shelf: Shelf;
  readonly key: ObjectKey;
  readonly draft: TempArchive;
  /** The disk's when the upload began. A disk that was away since then fails the upload. */
  readonly generation: number;
  /** Makes it a delete intent: an empty archive, whose commit puts a tombstone in its place. */
  readonly deletes: RequestOf<'upload.open'>['deletes'];
  /** Since the sender was last heard. */
  idleMs(): number;
  footer?: RequestOf<'upload.footer'> & ArchiveId;
  tombstone?: Tombstone;
  /** The work of `sealing`, which may outlast that state. It gives whether the archive got its name. */
  sealing?: Promise<boolean>;
}

function footerOf({ footer }: Incoming): NonNullable<Incoming['footer']> {
  assert(footer, 'Every state with work on the disk follows the footer.');
  return footer;
}

function seal(incoming: Incoming, signal: AbortSignal): Promise<boolean> {
  const { shelf, key, draft, deletes, generation } = incoming;
  const footer = footerOf(incoming);
  return shelf.localDevice.use(async () => {
    await draft.finish(footer.trailer, footer.bytes);
    if (signal.aborted) return false;
    const { unchangedSince: since } = footer;
    const condition = since === undefined ? undefined : { since, modified: deletes?.modified };
    await shelf.addArchive(key, draft.path, footer, condition);
    await shelf.deadlines.note(key, footer.trailer.object.headers);
    return true;
  }, generation);
}

async function commit(incoming: Incoming): Promise<void> {
  const { shelf, key, tombstone, generation } = incoming;
  const footer = footerOf(incoming);
  const conditional = footer.unchangedSince !== undefined;
  if (!tombstone)
    return shelf.localDevice.use(
      async () => shelf.commit(key, footer, { conditional, justAdded: true }),
      generation,
    );
  const intent = conditional ? footer.version : undefined;
  // The intent goes only afterwards, so that a rival always meets one of the two.
  await shelf.localDevice
    .use(async () => shelf.addTombstone(key, tombstone, intent), generation)
    .finally(() => withdraw(incoming));
}

async function withdraw(incoming: Incoming): Promise<void> {
  const { shelf, key, generation } = incoming;
  const { version, index } = footerOf(incoming);
  // A write or a sync that is under way cannot be called back, and the file must not be closed under it.
  if (!(await incoming.sealing)) return;
  const isOwn = (file: ArchiveFile): boolean =>
    file.version === version && file.index === index && !file.durable;
  await shelf.localDevice.use(
    async () => shelf.remove(key, ({ archives }) => archives.filter(isOwn)),
    generation,
  );
}

export type ReceiveEvent =
  { type: 'FOOTER' | 'COMMIT' | 'ABORT' | 'STOP' } | { type: 'FAULT'; error: unknown };

const incomingOf = ({ context }: { context: { incoming: Incoming } }): Incoming => context.incoming;
const fail = { target: 'failed', actions: 'keepCause' } as const;
/** Another device may have committed an archive, but an intent is of no use without its sender. */
const leftPending = [{ guard: 'isIntent', target: 'withdrawing' }, { target: 'uncommitted' }] as const;

export const receiveMachine = setup({
  types: {
    input: {} as Incoming,
    context: {} as { incoming: Incoming; cause?: unknown },
    events: {} as ReceiveEvent,
  },
  actors: {
    seal: fromPromise<boolean, Incoming>(({ input, signal }) => (input.sealing = seal(input, signal))),
    commit: fromPromise<void, Incoming>(({ input }) => commit(input)),
    withdraw: fromPromise<void, Incoming>(({ input }) => withdraw(input)),
  },
  guards: {
    wasHeard: ({ context }) => context.incoming.idleMs() < IDLE_LIMIT_MS,
    isIntent: ({ context }) => !!context.incoming.deletes,
  },
  actions: { keepCause: assign({ cause: ({ event }: { event: AnyEventObject }): unknown => event.error }) },
  delays: { idle: ({ context }) => Math.max(1, Math.ceil(IDLE_LIMIT_MS - context.incoming.idleMs())) },
}).createMachine({
  id: 'receive',
  context: ({ input }) => ({ incoming: input }),
  initial: 'receiving',
  states: {
    receiving: {
      description: 'Writes fragments to a temporary file as they arrive.',
      on: { FOOTER: 'sealing', ABORT: 'aborted', STOP: 'aborted', FAULT: fail },
      after: { idle: [{ guard: 'wasHeard', target: 'receiving', reenter: true }, { target: 'aborted' }] },
    },
    sealing: {
      description: 'Verifies the archive against the footer, syncs it and gives it its name.',
      invoke: { src: 'seal', input: incomingOf, onDone: 'pending', onError: fail },
      on: { ABORT: 'withdrawing' },
    },
    pending: {
      description: 'The archive is on disk, and waits for the commit.',
      on: { COMMIT: 'committing', ABORT: 'withdrawing', STOP: leftPending },
      after: { idle: [{ guard: 'wasHeard', target: 'pending', reenter: true }, ...leftPending] },
    },
    committing: {
      description: 'Marks the archive durable, syncs the folder and removes older versions.',
      invoke: { src: 'commit', input: incomingOf, onDone: 'durable', onError: fail },
    },
    withdrawing: {
      description: 'Removes an archive whose sender gave up.',
      invoke: { src: 'withdraw', input: incomingOf, onDone: 'aborted', onError: fail },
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
