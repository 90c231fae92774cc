// Batches outgoing calls and replies, so that many small ones cost one NATS message.
import { hold, type Link, release, releaseAll, type Runtime } from '#runtime';
import { messageOf, StoreError } from './faults.js';
import { type Entry, MAX_ENTRY_BYTES, type PackedEntry, packEntry, packFrame } from './frame.js';
import { splitFrame } from './pieces.js';
import { subjects } from './subjects.js';

/** One process, any one process with a role, or a storage process by way of its JetStream queue. */
export type Destination = { address: string } | { role: string } | { queue: string };

/** A destination, or a direct link to one process. */
export type Route = Destination | { link: Link };

interface Batch {
  to: Route;
  entries: PackedEntry[];
  callIds: number[];
  bytes: number;
}

/** A queued batch has room for all fragments of one 4+2 segment, in case one storage process gets them all. */
const QUEUED_BATCH_BYTES = 1600 * 1024;
/** The server passes on only whole messages, so smaller ones keep it, the sender and the receiver busy at once. */
const BATCH_BYTES = 576 * 1024;
const FRAME_OVERHEAD = 128;

/** A subject, or a queue's name. */
function nameOf(to: Destination): string {
  if ('queue' in to) return to.queue;
  return 'role' in to ? subjects.role(to.role) : subjects.actor(to.address);
}

/** Sends all that one turn of the event loop has for a destination as one message. */
export class Outbox {
  #batches = new Map<string | Link, Batch>();
  #flushing = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly address: string,
    private readonly undelivered: (callIds: readonly number[], fault: StoreError) => void,
  ) {}

  add(to: Route, entry: Entry): void {
    const packed = packEntry(entry);
    const bytes = packed.head.length + packed.raw.length;
    // Pieces of a frame would scatter over the members of a role.
    const limit = 'role' in to ? this.runtime.bus.maxPayload - FRAME_OVERHEAD : MAX_ENTRY_BYTES;
    if (bytes > limit) throw new StoreError('too-large', `a message of ${bytes} bytes`);

    const route = 'link' in to ? to.link : nameOf(to);
    let batch = this.#batches.get(route);
    const room = 'queue' in to ? QUEUED_BATCH_BYTES : BATCH_BYTES;
    if (!batch || batch.bytes + bytes > Math.min(room, this.runtime.bus.maxPayload - FRAME_OVERHEAD)) {
      if (batch) this.#send(batch);
      batch = { to, entries: [], callIds: [], bytes: 0 };
      this.#batches.set(route, batch);
    }
    batch.entries.push({ head: packed.head, raw: hold(packed.raw) });
    if (entry.kind === 'reply') release(packed.raw);
    batch.bytes += bytes;
    if (entry.kind === 'call') batch.callIds.push(entry.id);
    if (this.#flushing) return;
    this.#flushing = true;
    this.runtime.clock.soon(() => this.flush());
  }

  flush(): void {
    this.#flushing = false;
    const batches = this.#batches;
    // A map that is cleared keeps its messages alive until a full collection.
    this.#batches = new Map();
    for (const batch of batches.values()) this.#send(batch);
  }

  #send({ to, entries, callIds }: Batch): void {
    const { bus, random } = this.runtime;
    const frame = packFrame(this.address, entries);
    const sent = (): void => releaseAll(entries.map(({ raw }) => raw));
    if ('link' in to) {
      to.link.send(frame);
      return sent();
    }
    const route = nameOf(to);
    const messages = splitFrame(frame, bus.maxPayload, () => random.hex(8));
    if ('queue' in to) {
      const refused = (error: unknown): void =>
        this.undelivered(callIds, new StoreError('busy', messageOf(error), error));
      void Promise.all(messages.map((parts) => bus.enqueue(route, parts).catch(refused))).then(sent);
    } else {
      for (const parts of messages) bus.publish(route, parts, this.#whenUnheard(callIds));
      sent();
    }
  }

  /** The bus keeps this callback for seconds, so it is made in a scope where it cannot hold on to the message. */
  #whenUnheard(callIds: readonly number[]): (() => void) | undefined {
    return callIds.length > 0
      ? () => this.undelivered(callIds, new StoreError('unreachable', 'a call on the bus'))
      : undefined;
  }
}
