// One process's end of the bus: it makes and answers the calls in calls/, and sends and hears the notices in
// notices.ts. All that arrives is checked against its schema. A message can arrive twice, so a handler must be safe to
// repeat.
import assert from 'node:assert';
import type { z } from 'zod';
import { BoundedCache, type Cancel, hold, type Link, type LinkOffer, release, type Runtime } from '#runtime';
import {
  type Caller,
  type CallName,
  calls,
  type Handler,
  RELEASED_BACKGROUND_PREFIX,
  type ReplyOf,
  type RequestOf,
} from './calls/index.js';
import { compiled } from './compiled.js';
import { faultFrom, messageOf, StoreError } from './faults.js';
import { ALWAYS_FIRST_LEVEL, maxLevelOf, newAddress } from './feature-level.js';
import { followCall, LONG_CALL_MS, UNKNOWN_CALL } from './long-calls.js';
import { type Entry, packEntry, packFrame, parseFrame } from './frame.js';
import { type NoticeName, type NoticeOf, notices } from './notices.js';
import { type Destination, Outbox, type Route } from './outbox.js';
import { Reassembler, splitFrame } from './pieces.js';
import { subjects } from './subjects.js';

export interface CallOptions {
  txn?: string;
  timeoutMs?: number;
  /** Becomes the handler's `Caller.isBackground`. */
  isBackground?: boolean;
  /** A direct link to the destination. The request must not be changed or released until the call settles. */
  link?: Link;
}

interface Pending {
  name: CallName;
  resolve: (reply: never) => void;
  reject: (fault: StoreError) => void;
  cancelTimer: Cancel;
  stopFollowing?: Cancel;
}

/** A call that went by a link, with what is needed to send it by the bus if the link breaks. */
interface BusFallback {
  to: Destination;
  entry: Entry;
  link: Link;
}

/** What the peer itself reads of a call's body, before the call's schema has checked it. */
interface CommonFields {
  device?: unknown;
  bytes?: Uint8Array;
  isBackground?: unknown;
}

type AnyHandler = (request: unknown, caller: Caller) => unknown;

const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_PENDING_CALLS = 65_536;
/** The limit holds for each device, so that one that hangs cannot use up the others' share. */
const MAX_RUNNING_CALLS = 16_384;
const MAX_REMEMBERED_NOTICES = 128;
const MAX_REMEMBERED_BYTES = 16 * 1024;
const MAX_RUNNING_BYTES = 256 * 2 ** 20;

function parse<T>(schema: z.ZodType<T>, name: string, body: unknown): T {
  const result = compiled(schema).safeParse(body);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new StoreError('bad-message', `${name} (${issue?.path.join('.')}: ${issue?.message})`);
}

export class Peer {
  /** The address is new at every start, so that calls for a dead process fail at once. */
  readonly address: string;
  readonly #outbox: Outbox;
  readonly #reassembler: Reassembler;
  readonly #handlers = new Map<string, AnyHandler>();
  readonly #pending = new Map<number, Pending>();
  readonly #fallbacks = new Map<number, BusFallback>();
  readonly #openLinks = new Set<Link>();
  readonly #runningCalls = new Map<unknown, number>();
  /** The calls being answered. */
  readonly #answering = new Set<{ id: number; from: string }>();
  readonly #subscriptions: Cancel[];
  #lastId = 0;
  #runningBytes = 0;
  #closed = false;

  constructor(
    private readonly runtime: Runtime,
    readonly level = ALWAYS_FIRST_LEVEL,
  ) {
    this.address = newAddress(runtime.random);
    this.#reassembler = new Reassembler(runtime.clock);
    this.#outbox = new Outbox(runtime, this.address, (ids, fault) => {
      for (const id of ids) this.#take(id)?.reject(fault);
    });
    const { bus, links } = runtime;
    this.#subscriptions = [bus.subscribe(subjects.actor(this.address), (data) => this.#receive(data))];
    if (links) {
      this.#subscriptions.push(links.accept((frame, link) => this.#receive(frame, link)));
      this.serve({ 'link.secret': () => ({ secret: links.secret }) });
    }
    this.serve({
      'call.running': ({ id }, { from }) => ({
        running: [...this.#answering].some((call) => call.id === id && call.from === from),
      }),
    });
  }

  /** Whether the process at this address cannot read the store's feature level. */
  isOutdated(address: string): boolean {
    return maxLevelOf(address) < this.level.current;
  }

  /** Fails with a StoreError. A call is sent again only if its link breaks; other retries are the caller's. */
  call<C extends CallName>(
    to: Destination,
    name: C,
    request: RequestOf<C>,
    options: CallOptions = {},
  ): Promise<ReplyOf<C>> {
    return this.#expectReply(name, options, (id) => {
      const { link, txn = '', isBackground } = options;
      // The field travels in the body, since older processes refuse an entry whose head has grown.
      const body = isBackground === undefined ? request : { ...request, isBackground };
      const entry: Entry = { kind: 'call', id, name, txn, body };
      const isOpen = link && this.#openLinks.has(link);
      this.#outbox.add(isOpen ? { link } : to, entry);
      if (isOpen) this.#fallbacks.set(id, { to, entry, link });
      return (options.timeoutMs ?? 0) >= LONG_CALL_MS && 'address' in to
        ? this.#follow(to, id, name)
        : undefined;
    });
  }

  /** Opens a link to the process at `address`. When it closes, the calls that it has not answered go by the bus. */
  async dial(address: string, offer: LinkOffer): Promise<Link> {
    const { links } = this.runtime;
    assert(links, 'a process without links dials none');
    const { secret } = await this.call({ address }, 'link.secret', {});
    const link = await links.dial(offer, secret, (frame) => this.#receive(frame));
    this.#openLinks.add(link);
    void link.closed.then(() => {
      this.#openLinks.delete(link);
      for (const [id, fallback] of this.#fallbacks) {
        if (fallback.link !== link) continue;
        this.#fallbacks.delete(id);
        this.#outbox.add(fallback.to, fallback.entry);
      }
    });
    return link;
  }

  /** Calls this process's own handler without a message. Neither side may change what it gives or is given. */
  callSelf<C extends CallName>(
    name: C,
    request: RequestOf<C>,
    options: CallOptions = {},
  ): Promise<ReplyOf<C>> {
    const { txn = '', isBackground = false } = options;
    const { bytes } = request as { bytes?: Uint8Array };
    const given = bytes ? { ...request, bytes: hold(bytes) } : request;
    const answer = async (id: number): Promise<void> => {
      try {
        const reply = await this.#handlerOf(name)(given, { from: this.address, txn, isBackground });
        this.#take(id)?.resolve(reply as never);
      } catch (error) {
        this.#take(id)?.reject(this.#asFault(error, name, txn));
      }
    };
    // A handler that throws at once must find the call waiting.
    return this.#expectReply(name, options, (id) => void Promise.resolve(id).then(answer));
  }

  #expectReply<C extends CallName>(
    name: C,
    options: CallOptions,
    send: (id: number) => Cancel | undefined,
  ): Promise<ReplyOf<C>> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw new StoreError('unreachable', 'this process is stopping');
      if (this.#pending.size >= MAX_PENDING_CALLS) throw new StoreError('busy', name);
      const id = ++this.#lastId;
      const stopFollowing = send(id);
      const cancelTimer = this.runtime.clock.after(options.timeoutMs ?? DEFAULT_TIMEOUT_MS, () =>
        this.#take(id)?.reject(new StoreError('timeout', name)),
      );
      this.#pending.set(id, { name, resolve, reject, cancelTimer, stopFollowing });
    });
  }

  /**
   * Answers these calls from now on. A handler gives its reply's `bytes` away: they are released once they are sent.
   */
  serve(handlers: { [C in CallName]?: Handler<C> }): Cancel {
    for (const [name, handler] of Object.entries(handlers)) this.#handlers.set(name, handler as AnyHandler);
    return () => Object.keys(handlers).forEach((name) => this.#handlers.delete(name));
  }

  /** Takes a share of the calls that are sent to `{ role }`. */
  join(role: string): Cancel {
    return this.runtime.bus.subscribe(subjects.role(role), (data) => this.#receive(data), role);
  }

  /** Takes the calls that are sent to `{ queue }`. */
  consume(queue: string): Promise<Cancel> {
    return this.runtime.bus.consume(queue, (data) => this.#receive(data));
  }

  announce<N extends NoticeName>(name: N, body: NoticeOf<N>, scope?: string): void {
    const { bus, random } = this.runtime;
    const frame = packFrame(this.address, [packEntry({ kind: 'notice', id: 0, name, txn: '', body })]);
    for (const parts of splitFrame(frame, bus.maxPayload, () => random.hex(8))) {
      bus.publish(subjects.notice(name, scope), parts);
    }
  }

  /**
   * With a `group`, only one of its listeners gets each notice, which must then fit in one message. With `repeats`,
   * a message that has come before is not parsed again, so the listener must not change what it is given.
   */
  listen<N extends NoticeName>(
    name: N,
    listener: (body: NoticeOf<N>, from: string) => void,
    { scope, group, repeats }: { scope?: string; group?: string; repeats?: boolean } = {},
  ): Cancel {
    const schema = notices[name] as unknown as z.ZodType<NoticeOf<N>>;
    const reassembler = new Reassembler(this.runtime.clock);
    const remembered = new BoundedCache<string, () => void>(MAX_REMEMBERED_NOTICES);
    const receive = (data: Buffer): void => {
      const text = repeats && data.length <= MAX_REMEMBERED_BYTES ? data.toString('latin1') : '';
      const tellAgain = remembered.get(text);
      if (tellAgain) {
        release(data);
        return this.#orDrop(tellAgain);
      }
      this.#eachEntry(reassembler, data, (entry, from) => {
        const body = parse(schema, name, entry.body);
        if (text) remembered.set(text, () => listener(body, from));
        listener(body, from);
      });
    };
    return this.runtime.bus.subscribe(subjects.notice(name, scope), receive, group);
  }

  close(): void {
    this.#closed = true;
    this.#outbox.flush();
    for (const cancel of this.#subscriptions) cancel();
    for (const id of this.#pending.keys()) {
      this.#take(id)?.reject(new StoreError('unreachable', 'this process is stopping'));
    }
  }

  #eachEntry(reassembler: Reassembler, data: Buffer, handle: (entry: Entry, from: string) => void): void {
    this.#orDrop(() => {
      const whole = reassembler.accept(data);
      if (!whole) return;
      const { from, entries } = parseFrame(whole);
      release(whole);
      for (const entry of entries) handle(entry, from);
    });
  }

  #orDrop(take: () => void): void {
    try {
      take();
    } catch (error) {
      this.runtime.log.warn({ reason: messageOf(error) }, 'dropped a message');
    }
  }

  #receive(data: Buffer, link?: Link): void {
    this.#eachEntry(this.#reassembler, data, (entry, from) => {
      if (entry.kind === 'call') void this.#answer(entry, from, link ? { link } : { address: from });
      else this.#settle(entry);
    });
  }

  async #answer({ id, name, txn, body }: Entry, from: string, replyTo: Route): Promise<void> {
    const arrival = { id, from };
    this.#answering.add(arrival);
    const {
      device,
      bytes: raw,
      isBackground = txn.startsWith(RELEASED_BACKGROUND_PREFIX),
    } = (body ?? {}) as CommonFields;
    const bytes = raw?.length ?? 0;
    const running = this.#countCall(device, 1);
    this.#runningBytes += bytes;
    try {
      // An outdated process would act by old rules. It still gets the settings, which make it refuse to start.
      if (this.isOutdated(from) && name !== 'settings.fetch') {
        const detail = `${name} (the caller is too old for the store's feature level, ${this.level.current})`;
        throw new StoreError('unreachable', detail);
      }
      const handler = this.#handlerOf(name);
      if (running > MAX_RUNNING_CALLS || (bytes > 0 && this.#runningBytes > MAX_RUNNING_BYTES)) {
        throw new StoreError('busy', name);
      }
      const request = parse<unknown>(calls[name as CallName].request, name, body);
      const reply = await handler(request, { from, txn, isBackground: isBackground === true });
      this.#outbox.add(replyTo, { kind: 'reply', id, name: '', txn: '', body: reply });
    } catch (error) {
      const { code, detail } = this.#asFault(error, name, txn);
      this.#outbox.add(replyTo, { kind: 'fault', id, name: code, txn: '', body: detail });
    } finally {
      this.#answering.delete(arrival);
      this.#countCall(device, -1);
      this.#runningBytes -= bytes;
    }
  }

  #handlerOf(name: string): AnyHandler {
    const handler = this.#handlers.get(name);
    if (!handler) throw new StoreError('unreachable', `${UNKNOWN_CALL} ${name.slice(0, 64)}`);
    return handler;
  }

  #asFault(error: unknown, name: string, txn: string): StoreError {
    if (error instanceof StoreError) return error;
    this.runtime.log.error({ err: error, txn, call: name }, 'a call failed');
    return new StoreError('internal', messageOf(error));
  }

  #countCall(device: unknown, change: 1 | -1): number {
    const running = (this.#runningCalls.get(device) ?? 0) + change;
    if (running === 0) this.#runningCalls.delete(device);
    else this.#runningCalls.set(device, running);
    return running;
  }

  #settle({ kind, id, name, body }: Entry): void {
    const pending = this.#take(id);
    if (!pending) return;
    if (kind === 'fault') return pending.reject(faultFrom({ code: name, detail: String(body) }));
    try {
      pending.resolve(parse<unknown>(calls[pending.name].reply, pending.name, body) as never);
    } catch (error) {
      pending.reject(error as StoreError);
    }
  }

  #follow(to: Destination, id: number, name: CallName): Cancel {
    return followCall(
      this.runtime.clock,
      (timeoutMs) => this.call(to, 'call.running', { id }, { timeoutMs }),
      (code) => this.#take(id)?.reject(new StoreError(code, `${name} (it was lost)`)),
    );
  }

  #take(id: number): Pending | undefined {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    this.#fallbacks.delete(id);
    pending?.cancelTimer();
    pending?.stopFollowing?.();
    return pending;
  }
}
