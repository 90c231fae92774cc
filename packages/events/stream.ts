// The JetStream stream that keeps events, and the paged reading of it. Events are passed on as they were published,
// with any fields that this release does not know.
import { type JetStreamManager, type MsgRequest, StorageType, type StoredMsg, type StreamInfo } from 'nats';
import { type EventPage, EVENTS_PREFIX, EVENTS_STREAM, MAX_BATCH_EVENTS, type StoreEvent } from '#api';
import { type BusConnection, JetStreamRefusal, manage, withReplicas } from '#bus';

const SECOND_NS = 1e9;
const NO_MESSAGE = 10037;
export const NO_STREAM = 10059;
/** The most events that are read for one page, with those that the reader does not want. */
const MAX_SCANNED = 500;
/** A message in this scope stands for events that were dropped. No account's scope begins with `_`. */
export const MISSED_SCOPE = '_missed';

/** The connection for events, by the process's main connection. */
const connections = new WeakMap<BusConnection, Promise<BusConnection>>();

/**
 * The connection for all that concerns the stream, which is the only one on disk. A server works through a
 * connection's messages in turn, so a stream whose disk is full or frozen stops every connection that touches it.
 */
export function eventsConnection(main: BusConnection): Promise<BusConnection> {
  let opened = connections.get(main);
  if (!opened) {
    opened = main.openAnother();
    connections.set(main, opened);
    opened.catch(() => connections.delete(main));
  }
  return opened;
}

export async function closeEventsConnection(main: BusConnection): Promise<void> {
  const opened = await connections.get(main)?.catch(() => undefined);
  await opened?.close();
}

/** Makes the stream if it is gone. One that an operator has given other limits is left as it is. */
export async function ensureStream(connection: BusConnection, timeoutMs?: number): Promise<StreamInfo> {
  const create = ({ streams }: JetStreamManager, replicas: number): Promise<StreamInfo> =>
    streams.add({
      name: EVENTS_STREAM,
      subjects: [`${EVENTS_PREFIX}.>`],
      storage: StorageType.File,
      max_bytes: 256 * 2 ** 20,
      max_age: 7 * 86_400 * SECOND_NS,
      duplicate_window: 30 * SECOND_NS,
      num_replicas: replicas,
    });
  try {
    return await manage(connection, ({ streams }) => streams.info(EVENTS_STREAM), timeoutMs);
  } catch (error) {
    if (!(error instanceof JetStreamRefusal && error.number === NO_STREAM)) throw error;
    return withReplicas(connection, (replicas) => manage(connection, (manager) => create(manager, replicas)));
  }
}

/** What tells a stream from one that was made again, and so counts from 1. */
export const incarnationOf = ({ created }: StreamInfo): string => String(Date.parse(created));

/** The first message of a scope from the sequence number `seq` on. */
export async function nextIn(
  connection: BusConnection,
  scope: string,
  seq: number,
): Promise<StoredMsg | undefined> {
  try {
    // The package passes the query on as it is, although its type lacks `next_by_subj`.
    const query = { seq, next_by_subj: `${EVENTS_PREFIX}.${scope}.>` } as MsgRequest;
    return await manage(connection, ({ streams }) => streams.getMessage(EVENTS_STREAM, query));
  } catch (error) {
    if (error instanceof JetStreamRefusal && error.number === NO_MESSAGE) return undefined;
    throw error;
  }
}

/** The cursor after the newest event. */
export async function newestCursor(main: BusConnection): Promise<string> {
  const stream = await ensureStream(await eventsConnection(main));
  return `${incarnationOf(stream)}-${stream.state.last_seq}`;
}

/** A page of a scope's events after the cursor `after`. With `more`, the page ends before the stream does. */
export async function readEvents(
  main: BusConnection,
  scope: string,
  after: string | undefined,
  maxBytes: number,
  isWanted: (event: StoreEvent) => boolean = () => true,
): Promise<EventPage & { more: boolean }> {
  const connection = await eventsConnection(main);
  const stream = await ensureStream(connection);
  const [incarnation, { state }] = [incarnationOf(stream), stream];
  const [, known, position] = /^(\d+)-(\d{1,15})$/.exec(after ?? '') ?? [];
  const continues = known === incarnation && Number(position) <= state.last_seq;
  const start = continues ? Number(position) : 0;
  let seq = start;

  const events: EventPage['events'] = [];
  let bytes = 0;
  const hasRoom = (): boolean => events.length < MAX_BATCH_EVENTS && bytes < maxBytes;
  for (let scanned = 0; seq < state.last_seq && scanned < MAX_SCANNED && hasRoom(); scanned++) {
    const message = await nextIn(connection, scope, seq + 1);
    seq = message?.seq ?? state.last_seq;
    if (!message) break;
    const event = message.json<StoreEvent>();
    if (!isWanted(event)) continue;
    bytes += message.data.length;
    events.push({ event, cursor: `${incarnation}-${seq}` });
  }
  const gap = continues && seq > start ? await nextIn(connection, MISSED_SCOPE, start + 1) : undefined;
  const passesGap = gap !== undefined && gap.seq <= seq;
  // The stream may have discarded events during the search, which then went past them without a sign.
  const { first_seq: first } = continues && seq > start ? (await ensureStream(connection)).state : state;
  const missed = after !== undefined && (!continues || start + 1 < first || passesGap);
  return { events, cursor: `${incarnation}-${seq}`, missed, more: seq < state.last_seq };
}
