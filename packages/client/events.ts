// The two endless readers of events: one that follows a cursor, and one that works for a durable consumer.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ApiRequest, StoreEvent } from '#api';
import type { Transport } from './transport.js';

/** `missed` comes where events may have been lost. Keep `cursor`, and pass it as `after` to go on from here. */
export type Delivery = { cursor: string; event: StoreEvent } | { missed: true };

/** It comes again, to this worker or another, unless `ack` is called in time. `deliveries` is 1 the first time. */
export type ConsumerDelivery = ({ event: StoreEvent; deliveries: number } | { missed: true }) & {
  ack(): Promise<void>;
};

const POLL_MS = 500;

/** Keeps a reader from spinning when an empty answer comes at once. */
async function pause(askedAt: number, signal: AbortSignal | undefined): Promise<void> {
  const leftMs = askedAt + POLL_MS - performance.now();
  if (leftMs > 0) await sleep(leftMs, undefined, { signal }).catch(() => signal?.throwIfAborted());
}

export async function* followEvents(
  transport: Transport,
  query: ApiRequest<'events'> & Partial<ApiRequest<'container-events'>>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Delivery, never> {
  const { container, from } = query;
  for (let { after } = query; ;) {
    const askedAt = performance.now();
    // "Now" is turned into a cursor without a wait, so that a repeated request does not begin later.
    const waitSeconds = from === 'now' && after === undefined ? 0 : transport.waitSeconds;
    const page = await (container === undefined
      ? transport.ask('events', { ...query, after }, signal)
      : transport.ask('container-events', { ...query, container, after, waitSeconds }, signal));
    if (page.missed) yield { missed: true };
    yield* page.events;
    after = page.cursor;
    if (page.events.length === 0 && waitSeconds > 0) await pause(askedAt, signal);
  }
}

export async function* pullEvents(
  transport: Transport,
  { container, consumer, batch }: ApiRequest<'pull'>,
  signal: AbortSignal | undefined,
): AsyncGenerator<ConsumerDelivery, never> {
  const { waitSeconds } = transport;
  for (;;) {
    const askedAt = performance.now();
    const { messages } = await transport.ask('pull', { container, consumer, batch, waitSeconds }, signal);
    for (const { receipt, ...message } of messages) {
      // The signal does not apply, so that a worker that is told to stop can still acknowledge what it has finished.
      const ack = async (): Promise<void> => {
        await transport.ask('ack', { container, consumer, receipts: [receipt] });
      };
      yield { ...message, ack };
    }
    if (messages.length === 0) await pause(askedAt, signal);
  }
}
