import { type ActorContext, joinBus, type LevelSource } from '#protocol';
import type { Topology, TopologySource } from '#ring';
import type { Cancel, Logger, Service, Tracer, TransferMode } from '#runtime';
import { SimClock } from './parts/clock.js';
import type { SimRandom } from './parts/random.js';
import { type DriveBay, type DiskController, SimDisk } from './parts/disk.js';
import type { LinkNetwork } from './parts/links.js';
import type { Network } from './parts/network.js';
import { Incarnation, type Scheduler } from './parts/scheduler.js';

/** What all processes of one world share. */
export interface SharedParts {
  readonly scheduler: Scheduler;
  readonly network: Network;
  readonly linkNetwork: LinkNetwork;
  readonly transfer: TransferMode;
  readonly disks: DiskController;
  readonly random: SimRandom;
  readonly log: Logger;
  readonly tracer: Tracer;
  readonly level: LevelSource;
  /** The true date. */
  now(): number;
}

/** Starts a process's actors, and gives what tests may reach of them. */
export type Boot<Parts> = (
  context: ActorContext,
  mount: (bay: DriveBay) => SimDisk,
) => Promise<Parts & { services: Service[] }>;

export class Crashed extends Error {}

/** One host's copy of the rings. It outlasts a crash, and may be behind the others'. */
class HostTopology implements TopologySource {
  readonly listeners = new Set<() => void>();

  constructor(public current: Topology) {}

  onChange(listener: () => void): Cancel {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }
}

/** A process that can be killed between any two steps, frozen, and started again. */
export class SimProcess<Parts = unknown> {
  /** How far its host's clock is ahead. */
  skewMs = 0;
  readonly #topology: HostTopology;
  readonly #onDeath = new Set<() => void>();
  #incarnation: Incarnation | undefined;
  #running: (Parts & { services: Service[]; context: ActorContext }) | undefined;

  constructor(
    private readonly world: SharedParts,
    readonly name: string,
    private readonly identity: { roles: string[]; region: number },
    topology: Topology,
    private readonly boot: Boot<Parts>,
  ) {
    this.#topology = new HostTopology(topology);
  }

  get region(): number {
    return this.identity.region;
  }

  get alive(): boolean {
    return this.#incarnation !== undefined;
  }

  get ready(): boolean {
    return this.#running !== undefined;
  }

  get topology(): Topology {
    return this.#topology.current;
  }

  get parts(): Parts & { context: ActorContext } {
    if (!this.#running) throw new Crashed(`${this.name} is not running`);
    return this.#running;
  }

  /** Resolves when it is ready, or has died meanwhile. */
  async start(): Promise<void> {
    if (this.#incarnation) return;
    const { scheduler, network, linkNetwork, transfer, disks, random, log, tracer } = this.world;
    const incarnation = (this.#incarnation = new Incarnation(this.name));
    const clock = new SimClock(scheduler, incarnation, () => this.world.now() + this.skewMs);
    const isStorage = this.identity.roles.includes('storage');
    const links = transfer === 'bus' ? undefined : linkNetwork.connect(incarnation, transfer, isStorage);
    const runtime = { bus: network.connect(incarnation), links, clock, random: random.fork(), tracer };
    const identity = { ...this.identity, host: this.name, pid: 1 };
    const context = joinBus(
      { ...runtime, log: log.child({ process: this.name }) },
      this.#topology,
      identity,
      this.world.level,
    );
    try {
      const parts = await this.#untilDeath(
        this.boot(context, (bay) => new SimDisk(disks, bay, incarnation, clock)),
      );
      if (incarnation.dead) return;
      this.#running = { ...parts, context };
      context.beat();
    } catch (error) {
      if (!(error instanceof Crashed)) throw error;
    }
  }

  /** Lets time pass until `work` settles. It fails with `Crashed` if the process dies first. */
  async run<T>(work: (parts: Parts & { context: ActorContext }) => Promise<T>): Promise<T> {
    return this.#untilDeath(work(this.parts));
  }

  /** Kills the process as `kill -9` would: what it wrote stays, synced or not. */
  crash(): void {
    if (this.#incarnation) this.#incarnation.dead = true;
    this.#incarnation = this.#running = undefined;
    this.world.linkNetwork.cut(this.name);
    this.#topology.listeners.clear();
    for (const fail of this.#onDeath) fail();
    this.#onDeath.clear();
  }

  /** Stops the process in good order, as SIGTERM would. */
  async stop(): Promise<void> {
    const running = this.#running;
    if (running) {
      await this.#untilDeath(Promise.all(running.services.map((service) => service.stop())));
      running.context.leave();
    }
    this.crash();
  }

  /** Freezes the process as SIGSTOP would, and lets it go on after `ms`. */
  freeze(ms: number): void {
    if (this.#incarnation) this.#incarnation.frozenUntil = this.world.scheduler.now + ms;
  }

  learn(topology: Topology): void {
    if (topology.version <= this.#topology.current.version) return;
    const adopt = (): void => {
      if (topology.version <= this.#topology.current.version) return;
      this.#topology.current = topology;
      for (const listener of this.#topology.listeners) listener();
    };
    if (!this.#incarnation) return adopt();
    this.#onDeath.add(adopt);
    this.world.scheduler.after(0, adopt, this.#incarnation);
  }

  #untilDeath<T>(work: Promise<T>): Promise<T> {
    return this.world.scheduler.run(
      new Promise((resolve, reject) => {
        const fail = (): void => reject(new Crashed(`${this.name} died`));
        this.#onDeath.add(fail);
        void work.then(resolve, reject).finally(() => this.#onDeath.delete(fail));
      }),
    );
  }
}
