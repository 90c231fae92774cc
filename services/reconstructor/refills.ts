// Has new disks fill themselves with many small partitions at a time, ahead of those partitions' jobs. A refill that
// fails costs only time: a partition with anything left to do gets its job.
import { FIRST_LEVEL, partitionIdOf, type PartitionKey } from '#protocol';
import { hasOwnReconstructor, planRefills, type Refill, type RefillOrder, type Scan } from '#repair';
import { deferred, every, forEachLimited } from '#runtime';
import type { Offer } from './queue.js';
import type { SharedState } from './shared-state.js';

/** A partition's job, and the orders that may make it needless. */
export interface Work extends Offer {
  /** How many objects need work. */
  objects: number;
  margin: number;
  orders: RefillOrder[];
}

/** A refill holds up to 21 MiB at 4+2, so it counts as this many of the objects repaired at a time. */
const OBJECTS_PER_REFILL = 8;
const POLL_MS = 250;

export class Refills {
  /** By partition, how many objects each of its targets has got. */
  readonly #done = new Map<string, number[]>();
  #hasFailed = false;

  constructor(
    private readonly shared: SharedState,
    private readonly scan: Scan,
    private readonly isWanted: () => boolean,
  ) {}

  /** Does the work by refills where that pays, and offers a job for the rest. */
  async run(all: readonly Work[]): Promise<void> {
    const { queue, pacer, context } = this.shared;
    const chosen = this.#choose(all);
    await queue.offer(all.filter(({ job }) => !chosen.has(partitionIdOf(job))));
    pacer.pressedAt = Math.max(pacer.pressedAt, this.scan.pressedAt);
    const width = Math.ceil(pacer.width / OBJECTS_PER_REFILL);
    await forEachLimited(planRefills([...chosen.values()]), width, async (refill) => {
      const counts = await this.#send(refill);
      const left: Work[] = [];
      for (const [at, { contents }] of refill.orders.entries()) {
        const work = chosen.get(partitionIdOf(contents.key))!;
        const mended = this.#mended(contents.key, work, counts[at] ?? 0);
        if (mended === undefined) continue;
        this.shared.meter.objects += mended;
        if (mended < work.objects) left.push(work);
        else context.peer.announce('repair.finished', { ...contents.key, mended, left: 0 });
      }
      await queue.offer(left);
    });
  }

  /** Jobs that all run at once are as quick, and only they can keep to a rate limit, since a refill's size is unknown. */
  #choose(all: readonly Work[]): Map<string, Work> {
    const { shared, scan } = this;
    const isOwn = ({ target }: RefillOrder): boolean => !hasOwnReconstructor(scan, target.device.region);
    const able = all.filter(({ orders }) => orders.length > 0 && orders.every(isOwn));
    const pays =
      able.length > shared.tuning.current.repairObjects &&
      !shared.isRateLimited() &&
      scan.context.peer.level.current > FIRST_LEVEL;
    return new Map(pays ? able.map((work) => [partitionIdOf(work.job), work]) : []);
  }

  /** How many of the partition's objects are whole, once each of its targets has had its turn. */
  #mended(key: PartitionKey, { orders }: Work, count: number): number | undefined {
    const counts = [...(this.#done.get(partitionIdOf(key)) ?? []), count];
    this.#done.set(partitionIdOf(key), counts);
    return counts.length === orders.length ? Math.min(...counts) : undefined;
  }

  /** For each order, how many of its objects the target now has. After one failure, jobs take over. */
  async #send({ target, orders, margin }: Refill): Promise<number[]> {
    const { shared, scan } = this;
    const { pacer, meter, context } = shared;
    if (this.#hasFailed || scan.isOutdated || shared.isRateLimited() || !this.isWanted()) return [];
    const partitions = orders.map(({ contents, sources, target: { index } }) => ({
      ...contents,
      index,
      sources: sources.map(({ device, index }): [string, number | null] => [device.id, index]),
    }));
    const sending = pacer
      .turn(margin, async () => {
        if (this.#hasFailed) return undefined;
        meter.sample();
        return scan.ask(target, 'repair.refill', { topologyVersion: scan.topology.version, partitions });
      })
      // The pacer refuses a turn only when the process is stopping.
      .catch(() => undefined);
    const reply = await this.#whileWanted(sending);
    pacer.pressedAt = Math.max(pacer.pressedAt, scan.pressedAt);
    this.#hasFailed ||= !reply;
    if (!reply) return [];
    meter.count(reply);
    const [{ sources, target: first }] = orders as [RefillOrder];
    const kind = sources.some(({ index }) => index === first.index) ? 'copy' : 'rebuild';
    context.tracer.count?.('repaired_archives', kind, reply.written);
    context.tracer.count?.('repaired_bytes', kind, reply.archiveBytes);
    return reply.done;
  }

  /** Jobs of a lower margin may keep every turn for hours, and the census after a further loss must not wait for them. */
  #whileWanted<T>(work: Promise<T>): Promise<T | undefined> {
    const unwanted = deferred<undefined>();
    const cancel = every(this.shared.context.clock, POLL_MS, () => {
      if (!this.isWanted()) unwanted.resolve(undefined);
    });
    return Promise.race([work, unwanted.promise]).finally(cancel);
  }
}
