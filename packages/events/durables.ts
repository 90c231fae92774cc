// The JetStream consumers behind containers' consumers: their names, their settings, and the limits on their number.
import { hash } from 'node:crypto';
import { AckPolicy, type ConsumerInfo, DeliverPolicy, nanos } from 'nats';
import { z } from 'zod';
import { EVENTS_STREAM } from '#api';
import { type BusConnection, JetStreamRefusal, manage } from '#bus';
import { StoreError } from '#protocol';
import { subjectsOf } from './container-events.js';
import { NO_STREAM } from './stream.js';

const NO_CONSUMER = 10014;
const MAX_PER_ACCOUNT = 128;
const MAX_PER_STORE = 1024;
const MAX_UNACKNOWLEDGED = 1000;
/** JetStream forgets a consumer that nobody has pulled from for as long as events are kept. */
const IDLE_MS = 7 * 86_400_000;
const DURABLE_NAME = /^apus-[0-9a-f]{16}-[0-9a-f]{24}$/;

export interface ConsumerName {
  account: string;
  container: string;
  name: string;
}

/** What proxies keep in a consumer's description, which is the only free text that server 2.9 stores with it. */
const Note = z.looseObject({
  account: z.string(),
  container: z.string(),
  name: z.string(),
  /** Up to this sequence number of the stream, every event was acknowledged or is covered by a `missed`. */
  settled: z.number(),
  /** When the note was written, in ms since 1970. */
  written: z.number(),
  /** The `missed` that is not acknowledged yet, and when a worker is next told of it. */
  missed: z.object({ upTo: z.number(), dueAt: z.number() }).optional(),
});
export type Note = z.infer<typeof Note>;

export const noteOf = ({ config }: ConsumerInfo): Note => Note.parse(JSON.parse(config.description ?? ''));

const prefixOf = (account: string): string => `apus-${hash('sha256', account).slice(0, 16)}-`;

/** The name enters subjects, so it is made of digests. */
export function durableNameOf({ account, container, name }: ConsumerName): string {
  return prefixOf(account) + hash('sha256', JSON.stringify([account, container, name])).slice(0, 24);
}

function unlessAbsent<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof JetStreamRefusal && [NO_CONSUMER, NO_STREAM].includes(error.number))
      return undefined;
    throw error;
  });
}

export function readDurable(connection: BusConnection, durable: string): Promise<ConsumerInfo | undefined> {
  return unlessAbsent(manage(connection, ({ consumers }) => consumers.info(EVENTS_STREAM, durable)));
}

export async function deleteDurable(connection: BusConnection, durable: string): Promise<void> {
  await unlessAbsent(manage(connection, ({ consumers }) => consumers.delete(EVENTS_STREAM, durable)));
}

export async function createDurable(
  connection: BusConnection,
  note: Note,
  { from, ackWaitMs }: { from: 'oldest' | 'now'; ackWaitMs: number },
): Promise<void> {
  const config = {
    durable_name: durableNameOf(note),
    description: JSON.stringify(note),
    filter_subject: subjectsOf(note.account),
    deliver_policy: from === 'now' ? DeliverPolicy.New : DeliverPolicy.All,
    ack_policy: AckPolicy.Explicit,
    ack_wait: nanos(ackWaitMs),
    max_ack_pending: MAX_UNACKNOWLEDGED,
    inactive_threshold: nanos(IDLE_MS),
  };
  await manage(connection, ({ consumers }) => consumers.add(EVENTS_STREAM, config));
}

export async function updateDurable(connection: BusConnection, note: Note, ackWaitMs: number): Promise<void> {
  const change = { description: JSON.stringify(note), ack_wait: nanos(ackWaitMs) };
  await manage(connection, ({ consumers }) => consumers.update(EVENTS_STREAM, durableNameOf(note), change));
}

/**
 * Throws `conflict` unless the account and the store may have one more consumer. The consumers of deleted containers
 * stay on the bus until they have been idle for long enough, so at a limit those without a record are removed first.
 */
export async function makeRoom(
  connection: BusConnection,
  account: string,
  isRecorded: (name: ConsumerName) => Promise<boolean>,
): Promise<void> {
  const all = new Set<ConsumerInfo>();
  await manage(connection, async ({ consumers }) => {
    for await (const info of consumers.list(EVENTS_STREAM)) if (DURABLE_NAME.test(info.name)) all.add(info);
  });
  const limits = [
    { holder: 'An account', prefix: prefixOf(account), limit: MAX_PER_ACCOUNT },
    { holder: 'A store', prefix: '', limit: MAX_PER_STORE },
  ];
  for (const { holder, prefix, limit } of limits) {
    const counted = (): ConsumerInfo[] => [...all].filter(({ name }) => name.startsWith(prefix));
    if (counted().length < limit) continue;
    for (const info of counted()) {
      if (await isRecorded(noteOf(info))) continue;
      await deleteDurable(connection, info.name);
      all.delete(info);
    }
    if (counted().length >= limit)
      throw new StoreError('conflict', `${holder} has at most ${limit} consumers, so delete one first`);
  }
}
