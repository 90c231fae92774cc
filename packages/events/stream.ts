import { z } from 'zod';
import { type EventPage, EVENTS_PREFIX, EVENTS_STREAM, type StoreEvent } from '#api';
import { type Connection, JetStreamRefusal, manage } from '#runtime';

const SECOND_NS = 1e9;
const CLUSTER_COPIES = 3;
const NO_MESSAGE = 10037;
const NO_STREAM = 10059;
const PAGE_EVENTS = 100;
/** A message in this scope stands for events that were dropped. No account's scope begins with `_`. */
export const MISSED_SCOPE = '_missed';

const Info = z.object({
  created: z.string(),
  state: z.object({ first_seq: z.number(), last_seq: z.number() }),
});
const Stored = z.object({ message: z.object({ seq: z.number(), data: z.base64() }) });

/** By the process's main connection. */
const connections = new WeakMap<Connection, Promise<Connection>>();

/**
 * The connection for all that concerns the stream, which is the only one on disk. A server works through a
 * connection's messages in turn, so a stream whose disk is full or frozen stops every connection that touches it.
 */
export function eventsConnection(main: Connection): Promise<Connection> {
  let opened = connections.get(main);
  if (!opened) {
    opened = (main.constructor as typeof Connection).open(main['options'], main['log']);
    connections.set(main, opened);
    opened.catch(() => connections.delete(main));
  }
  return opened;
}

export async function closeEventsConnection(main: Connection): Promise<void> {
  const opened = await connections.get(main)?.catch(() => undefined);
  await opened?.close();
}

/** Makes the stream if it is gone. One that an operator has given other limits is left as it is. */
export async function ensureStream(
  connection: Connection,
  timeoutMs?: number,
): Promise<z.infer<typeof Info>> {
  const create = (): Promise<unknown> =>
    manage(connection, `STREAM.CREATE.${EVENTS_STREAM}`, {
      name: EVENTS_STREAM,
      subjects: [`${EVENTS_PREFIX}.>`],
      storage: 'file',
      max_bytes: 256 * 2 ** 20,
      max_age: 7 * 86_400 * SECOND_NS,
      duplicate_window: 30 * SECOND_NS,
      num_replicas: connection.clustered ? CLUSTER_COPIES : 1,
    });
  const info = manage(connection, `STREAM.INFO.${EVENTS_STREAM}`, undefined, timeoutMs);
  return Info.parse(
    await info.catch((error: unknown) => {
      if (error instanceof JetStreamRefusal && error.number === NO_STREAM) return create();
      throw error;
    }),
  );
}

async function nextIn(
  connection: Connection,
  scope: string,
  seq: number,
): Promise<{ seq: number; data: string } | undefined> {
  try {
    const query = { seq, next_by_subj: `${EVENTS_PREFIX}.${scope}.>` };
    return Stored.parse(await manage(connection, `STREAM.MSG.GET.${EVENTS_STREAM}`, query)).message;
  } catch (error) {
    if (error instanceof JetStreamRefusal && error.number === NO_MESSAGE) return undefined;
    throw error;
  }
}

/** A cursor names the stream's incarnation too, since a stream that was made again counts from 1. */
export async function readEvents(
  main: Connection,
  scope: string,
  after: string | undefined,
  maxBytes: number,
): Promise<EventPage> {
  const connection = await eventsConnection(main);
  const { created, state } = await ensureStream(connection);
  const incarnation = String(Date.parse(created));
  const [, known, position] = /^(\d+)-(\d{1,15})$/.exec(after ?? '') ?? [];
  const continues = known === incarnation && Number(position) <= state.last_seq;
  const start = continues ? Number(position) : 0;
  let seq = start;

  const events: EventPage['events'] = [];
  for (let bytes = 0; seq < state.last_seq && events.length < PAGE_EVENTS && bytes < maxBytes;) {
    const message = await nextIn(connection, scope, seq + 1);
    seq = message?.seq ?? state.last_seq;
    if (!message) break;
    bytes += message.data.length;
    events.push({
      event: JSON.parse(Buffer.from(message.data, 'base64').toString()) as StoreEvent,
      cursor: `${incarnation}-${seq}`,
    });
  }
  const gap = continues && seq > start ? await nextIn(connection, MISSED_SCOPE, start + 1) : undefined;
  const passesGap = gap !== undefined && gap.seq <= seq;
  const missed = after !== undefined && (!continues || start + 1 < state.first_seq || passesGap);
  return { events, cursor: `${incarnation}-${seq}`, missed };
}
