// Direct links between simulated processes. Their frames pass the network's hooks like any message, but a link
// keeps order and loses nothing in silence: where a hook drops a frame, or a partition stops it, the link breaks.
import { deferred, type FrameHandler, type Link, type Links, pooledCopy } from '#runtime';
import type { SimRandom } from './random.js';
import { Message } from './message.js';
import type { Network } from './network.js';
import type { Incarnation, Scheduler } from './scheduler.js';

const STEP_MS = 0.25;
/** As long as a real link takes to notice that nothing arrives any more. */
const LINK_SILENCE_MS = 3000;

interface Party {
  incarnation: Incarnation;
  handler: FrameHandler;
}

interface End extends Party {
  link: Link;
  tellClosed: (reason: string) => void;
  lastArrival: number;
  /** Until then a delayed frame holds up those behind it. */
  heldUntil: number;
}

export class LinkNetwork {
  /** Processes that no link can be made to or from. */
  readonly blocked = new Set<string>();
  frames = 0;
  readonly #acceptors = new Map<string, Party & { secret: string }>();
  readonly #open = new Set<readonly [End, End]>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly network: Network,
    private readonly random: SimRandom,
  ) {}

  connect(incarnation: Incarnation, mode: Links['mode'], takesLinks: boolean): Links {
    const secret = this.random.hex(8);
    return {
      mode,
      secret,
      offer: takesLinks ? { socket: { host: 'world', path: incarnation.name } } : undefined,
      accept: (handler) => {
        this.#acceptors.set(incarnation.name, { incarnation, handler, secret });
        return () => this.cut(incarnation.name);
      },
      canReach: () => true,
      dial: async (offer, shown, handler) => {
        await new Promise<void>((resolve) => this.scheduler.after(this.#latency(), resolve, incarnation));
        const acceptor = this.#acceptors.get(offer.socket?.path ?? '');
        if (acceptor?.secret !== shown || acceptor.incarnation.dead) throw new Error('the link was refused');
        if ([incarnation, acceptor.incarnation].some(({ name }) => this.blocked.has(name)))
          throw new Error('no route');
        return this.#join({ incarnation, handler }, acceptor);
      },
    };
  }

  /** Breaks every link of a process, with the frames under way. */
  cut(name: string): void {
    for (const ends of this.#open)
      if (ends.some(({ incarnation }) => incarnation.name === name)) this.#break(ends, 0);
  }

  #latency(): number {
    return STEP_MS * this.random.between(1, 3);
  }

  #join(caller: Party, acceptor: Party): Link {
    const endOf = ({ incarnation, handler }: Party, side: 0 | 1): End => {
      const { promise: closed, resolve: tellClosed } = deferred<string>();
      const link: Link = {
        closed,
        send: (parts) => this.#carry(ends, side, Buffer.concat(parts)),
        close: () => this.#break(ends, 0),
      };
      return { incarnation, handler, link, tellClosed, lastArrival: 0, heldUntil: 0 };
    };
    const ends = [endOf(caller, 0), endOf(acceptor, 1)] as const;
    this.#open.add(ends);
    return ends[0].link;
  }

  #carry(ends: readonly [End, End], side: 0 | 1, data: Buffer): void {
    const { scheduler, network } = this;
    const [from, to] = side === 0 ? ends : [ends[1], ends[0]];
    if (!this.#open.has(ends) || from.incarnation.dead) return;
    this.frames++;
    const hand = (): void => {
      if (this.#open.has(ends)) to.handler(pooledCopy([data]), to.link);
    };
    const arrive = (): void => {
      if (!this.#open.has(ends)) return;
      if (!network.connected(from.incarnation, to.incarnation)) return this.#break(ends, LINK_SILENCE_MS);
      const verdict = network.hooks.ask(
        new Message(from.incarnation.name, to.incarnation.name, 'link', data),
      );
      if (verdict === 'drop') return this.#break(ends, 0);
      const delayMs = verdict && 'delayMs' in verdict ? verdict.delayMs : 0;
      if (delayMs === 0 && to.heldUntil <= scheduler.now) return hand();
      to.heldUntil = Math.max(to.heldUntil, scheduler.now + delayMs) + STEP_MS;
      scheduler.after(to.heldUntil - STEP_MS - scheduler.now, hand, to.incarnation);
    };
    to.lastArrival = Math.max(scheduler.now + this.#latency(), to.lastArrival);
    scheduler.after(to.lastArrival - scheduler.now, arrive, to.incarnation);
  }

  #break(ends: readonly [End, End], noticeMs: number): void {
    if (!this.#open.delete(ends)) return;
    for (const { incarnation, tellClosed } of ends)
      this.scheduler.after(noticeMs + STEP_MS, () => tellClosed('it was cut'), incarnation);
  }
}
