import { QUEUE_BYTES } from '#bus';
import { type Bus, type Cancel, type MessageHandler, pooledCopy, totalLength } from '#runtime';
import type { SimRandom } from './random.js';
import { Hooks } from './hooks.js';
import { Message, type MessageVerdict } from './message.js';
import type { Incarnation, Scheduler } from './scheduler.js';

interface Subscription {
  incarnation: Incarnation;
  handler: MessageHandler;
  group?: string;
  active: boolean;
}

interface Stream {
  /** Messages that were acknowledged, and wait for the queue's consumer. */
  backlog: { from: Incarnation; data: Buffer; since: number }[];
}

const STEP_MS = 0.25;
/** As in the real work queue. */
const ACK_TIMEOUT_MS = 5000;
const STREAM_CHECK_MS = 2000;
const STREAM_MAX_AGE_MS = 30_000;

const isLive = (subscription: Subscription): boolean => subscription.active && !subscription.incarnation.dead;

function matches(pattern: readonly string[], subject: readonly string[]): boolean {
  const open = pattern.at(-1) === '>';
  if (open ? subject.length < pattern.length : subject.length !== pattern.length) return false;
  return pattern.every((token, at) => token === '*' || token === '>' || token === subject[at]);
}

/** The NATS servers. Left alone, they deliver every message once, and in order between two processes. */
export class Network {
  readonly hooks = new Hooks<Message, MessageVerdict>();
  maxPayload = 8 * 2 ** 20;
  messages = 0;
  /** Processes hear each other only when they are on the same side. */
  readonly sides = new Map<string, number>();
  readonly #exact = new Map<string, Set<Subscription>>();
  readonly #wild = new Map<Subscription, string[]>();
  readonly #streams = new Map<string, Stream>();
  readonly #owners = new Map<string, Subscription>();
  readonly #jobs = new Map<string, Map<string, Buffer>>();
  readonly #lastArrival = new Map<Incarnation, number>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly random: SimRandom,
  ) {}

  connect(incarnation: Incarnation): Bus {
    const own = new Set<Subscription>();
    const subscription = (handler: MessageHandler, group?: string): Subscription => {
      const added = { incarnation, handler, group, active: true };
      own.add(added);
      return added;
    };
    const maxPayload = (): number => this.maxPayload;
    return {
      get maxPayload() {
        return maxPayload();
      },
      publish: (subject, parts, unheard) => this.#publish(incarnation, subject, parts, unheard),
      subscribe: (subject, handler, group) => this.#subscribe(subject, subscription(handler, group)),
      enqueue: (queue, parts) => this.#enqueue(incarnation, queue, parts),
      consume: async (queue, handler) => this.#consume(queue, subscription(handler)),
      offer: (lane, id, job) =>
        this.#onLane(incarnation, lane, (jobs) => void jobs.set(id, Buffer.from(job))),
      take: (lane) =>
        this.#onLane(incarnation, lane, (jobs) => {
          const [oldest] = jobs;
          if (oldest) jobs.delete(oldest[0]);
          return oldest?.[1];
        }),
      close: async () => own.forEach((each) => (each.active = false)),
    };
  }

  /** Loses every stream with all that it holds. Their owners make them again when they next look. */
  wipeStreams(): void {
    this.#streams.clear();
    this.#jobs.clear();
    for (const [queue, owner] of this.#owners) {
      const remake = (): void => {
        if (owner.active) this.#consume(queue, owner);
      };
      this.scheduler.after(this.random.between(1, STREAM_CHECK_MS), remake, owner.incarnation);
    }
  }

  #onLane<T>(from: Incarnation, lane: string, work: (jobs: Map<string, Buffer>) => T): Promise<T> {
    const jobs = this.#jobs.get(lane) ?? new Map<string, Buffer>();
    this.#jobs.set(lane, jobs);
    this.messages++;
    return new Promise((resolve) => this.scheduler.after(this.#latency(), () => resolve(work(jobs)), from));
  }

  #latency(): number {
    return STEP_MS * this.random.between(1, 3);
  }

  #subscribe(subject: string, subscription: Subscription): Cancel {
    const tokens = subject.split('.');
    if (tokens.includes('*') || tokens.includes('>')) this.#wild.set(subscription, tokens);
    else this.#exact.set(subject, (this.#exact.get(subject) ?? new Set()).add(subscription));
    return () => {
      subscription.active = false;
      this.#wild.delete(subscription);
      this.#exact.get(subject)?.delete(subscription);
    };
  }

  #listeners(subject: string): Subscription[] {
    const found = [...(this.#exact.get(subject) ?? [])];
    const tokens = this.#wild.size > 0 ? subject.split('.') : [];
    for (const [subscription, pattern] of this.#wild) if (matches(pattern, tokens)) found.push(subscription);
    const live = found.filter(isLive);
    if (live.every(({ group }) => group === undefined)) return live;
    const groups = new Set(live.map(({ group }) => group));
    return [...groups].flatMap((name) => {
      const members = live.filter(({ group }) => group === name);
      return name === undefined ? members : [this.random.pick(members)];
    });
  }

  #publish(from: Incarnation, subject: string, parts: readonly Uint8Array[], unheard?: () => void): void {
    if (from.dead) return;
    if (totalLength(parts) > this.maxPayload) return unheard?.();
    this.messages++;
    const listeners = this.#listeners(subject);
    if (listeners.length === 0 && unheard) this.scheduler.after(this.#latency(), unheard, from);
    for (const listener of listeners) this.#carry(from, listener, subject, Buffer.concat(parts));
  }

  connected(from: Incarnation, to: Incarnation): boolean {
    return this.sides.size === 0 || (this.sides.get(from.name) ?? 0) === (this.sides.get(to.name) ?? 0);
  }

  #carry(from: Incarnation, to: Subscription, subject: string, data: Buffer): void {
    const { scheduler } = this;
    // In a pooled buffer, the bytes are poisoned once the receiver has released them.
    const hand = (bytes: Buffer): void => {
      if (isLive(to)) to.handler(pooledCopy([bytes]), subject);
    };
    const arrive = (): void => {
      if (!to.active || !this.connected(from, to.incarnation)) return;
      const verdict = this.hooks.ask(new Message(from.name, to.incarnation.name, subject, data));
      if (verdict === 'drop') return;
      if (verdict && 'delayMs' in verdict)
        return void scheduler.after(verdict.delayMs, () => hand(data), to.incarnation);
      if (verdict) scheduler.after(verdict.repeatMs, hand.bind(undefined, Buffer.from(data)), to.incarnation);
      hand(data);
    };
    const arrival = Math.max(scheduler.now + this.#latency(), this.#lastArrival.get(to.incarnation) ?? 0);
    this.#lastArrival.set(to.incarnation, arrival);
    scheduler.after(arrival - scheduler.now, arrive, to.incarnation);
  }

  #enqueue(from: Incarnation, queue: string, parts: readonly Uint8Array[]): Promise<void> {
    return new Promise((resolve, reject) => {
      if (from.dead) return;
      const refuse = (why: string, ms = this.#latency()): void =>
        void this.scheduler.after(ms, () => reject(new Error(`queue ${queue} ${why}`)), from);
      const data = Buffer.concat(parts);
      const stream = this.#streams.get(queue);
      const owner = this.#owners.get(queue);
      if (data.length > this.maxPayload) return refuse('takes no message of that size');
      if (!stream || !owner) return refuse('does not exist');
      if (!this.connected(from, owner.incarnation)) return refuse('does not answer', ACK_TIMEOUT_MS);
      this.#expire(stream);
      if (totalLength(stream.backlog.map((held) => held.data)) + data.length > QUEUE_BYTES)
        return refuse('is full');

      this.messages++;
      if (isLive(owner)) this.#carry(from, owner, `apus.queue.${queue}`, data);
      else stream.backlog.push({ from, data, since: this.scheduler.now });
      this.scheduler.after(this.#latency(), resolve, from);
    });
  }

  #consume(queue: string, owner: Subscription): Cancel {
    const stream = this.#streams.get(queue) ?? { backlog: [] };
    this.#streams.set(queue, stream);
    this.#owners.set(queue, owner);
    this.#expire(stream);
    for (const { from, data } of stream.backlog.splice(0))
      this.#carry(from, owner, `apus.queue.${queue}`, data);
    return () => void (owner.active = false);
  }

  #expire(stream: Stream): void {
    stream.backlog = stream.backlog.filter(({ since }) => this.scheduler.now - since < STREAM_MAX_AGE_MS);
  }
}
