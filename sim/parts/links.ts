// Direct links between simulated processes. Their frames pass the network's hooks like any message, but a link
// keeps order and loses nothing in silence: where a hook drops a frame, or a partition stops it, the link breaks.
import { deferred, type FrameHandler, type Link, type Links, pooledCopy } from '#runtime';
import type { SimRandom } from './random.js';
import { Message } from './message.js';
import type { Network } from './network.js';
import type { Life, Scheduler } from './scheduler.js';

const STEP_MS = 0.25;
/** As long as a real link takes to notice that nothing arrives any more. */
const LINK_SILENCE_MS = 3000;

interface Party {
  life: Life;
  handler: FrameHandler;
}

interface End extends Party {
  link: Link;
  tellClosed: (reason: string) => void;
  lastArrival: number;
  /** Until then a delayed frame holds up those behind it. */
  heldUntil: number;
}

export class Switchboard {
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

  connect(life: Life, mode: Links['mode'], takesLinks: boolean): Links {
    const secret = this.random.hex(8);
    return {
      mode,
      secret,
      offer: takesLinks ? { socket: { host: 'world', path: life.name } } : undefined,
      accept: (handler) => {
        this.#acceptors.set(life.name, { life, handler, secret });
        return () => this.cut(life.name);
      },
      canReach: () => true,
      dial: async (offer, shown, handler) => {
        await new Promise<void>((resolve) => this.scheduler.after(this.#latency(), resolve, life));
        const acceptor = this.#acceptors.get(offer.socket?.path ?? '');
        if (acceptor?.secret !== shown || acceptor.life.dead) throw new Error('the link was refused');
        if ([life, acceptor.life].some(({ name }) => this.blocked.has(name))) throw new Error('no route');
        return this.#join({ life, handler }, acceptor);
      },
    };
  }

  /** Breaks every link of a process, with the frames under way. */
  cut(name: string): void {
    for (const ends of this.#open) if (ends.some(({ life }) => life.name === name)) this.#break(ends, 0);
  }

  #latency(): number {
    return STEP_MS * this.random.between(1, 3);
  }

  #join(caller: Party, acceptor: Party): Link {
    const endOf = ({ life, handler }: Party, side: 0 | 1): End => {
      const { promise: closed, resolve: tellClosed } = deferred<string>();
      const link: Link = {
        closed,
        send: (parts) => this.#carry(ends, side, Buffer.concat(parts)),
        close: () => this.#break(ends, 0),
      };
      return { life, handler, link, tellClosed, lastArrival: 0, heldUntil: 0 };
    };
    const ends = [endOf(caller, 0), endOf(acceptor, 1)] as const;
    this.#open.add(ends);
    return ends[0].link;
  }

  #carry(ends: readonly [End, End], side: 0 | 1, data: Buffer): void {
    const { scheduler, network } = this;
    const [from, to] = side === 0 ? ends : [ends[1], ends[0]];
    if (!this.#open.has(ends) || from.life.dead) return;
    this.frames++;
    const hand = (): void => void (this.#open.has(ends) && to.handler(pooledCopy([data]), to.link));
    const arrive = (): void => {
      if (!this.#open.has(ends)) return;
      if (!network.connected(from.life, to.life)) return this.#break(ends, LINK_SILENCE_MS);
      const verdict = network.hooks.ask(new Message(from.life.name, to.life.name, 'link', data));
      if (verdict === 'drop') return this.#break(ends, 0);
      const delayMs = verdict && 'delayMs' in verdict ? verdict.delayMs : 0;
      if (delayMs === 0 && to.heldUntil <= scheduler.now) return hand();
      to.heldUntil = Math.max(to.heldUntil, scheduler.now + delayMs) + STEP_MS;
      scheduler.after(to.heldUntil - STEP_MS - scheduler.now, hand, to.life);
    };
    to.lastArrival = Math.max(scheduler.now + this.#latency(), to.lastArrival);
    scheduler.after(to.lastArrival - scheduler.now, arrive, to.life);
  }

  #break(ends: readonly [End, End], noticeMs: number): void {
    if (!this.#open.delete(ends)) return;
    for (const { life, tellClosed } of ends)
      this.scheduler.after(noticeMs + STEP_MS, () => tellClosed('it was cut'), life);
  }
}
