// Stores the row of each object write on a majority of its listing's replicas. When no majority takes it, the row is
// deferred: it waits on the object's own devices, and the write still succeeds.
import assert from 'node:assert';
import { type ActorContext, isFault, type ListingKey, StoreError, type Version } from '#protocol';
import type { DeviceId } from '#ring';
import { BoundedCache, type Cancel, sleep } from '#runtime';
import { type Answer, gather } from './gather.js';
import { reopen } from './create-delete.js';
import { labelOf } from './merge/index.js';
import { isWritten, majorityOf, overlapOf } from './quorum.js';
import { Replicas, unavailable } from './replicas.js';
import type { ObjectRow } from './types.js';

const MAX_REMEMBERED_CONTAINERS = 10_000;

type Verdict = 'stored' | 'stale' | 'closing' | 'unheard';

interface Waiter {
  txn: string;
  row: ObjectRow;
  resolve: (verdict: Verdict) => void;
  reject: (error: unknown) => void;
}

/** Devices that each keep the same deferred rows, so that any one of them can deliver those rows. */
interface HolderGroup {
  devices: readonly DeviceId[];
  /** On `clock.elapsed()`. */
  heardAt: number;
}

const MAX_BATCH_ROWS = 1000;
const MAX_WAITING_ROWS = 20_000;
/** How long a DELETE of the container may hold up rows before they call it off. */
const CLOSING_PAUSES_MS = [10, 40, 150, 400, 900, 1500];
const MAX_HOLDER_GROUPS = 4096;

/** Stores objects' rows. A container has one batch under way, and the rows that come meanwhile form the next. */
export class RowWriter {
  readonly close: Cancel;
  readonly #queues = new Map<string, Waiter[]>();
  /** The devices with deferred rows, by listing. A group stays until it has delivered, however long the outage lasts. */
  readonly #holders: BoundedCache<string, Map<string, HolderGroup>>;
  /** When each device last had a fresh disk, which knows nothing of earlier rows even once it is filled. */
  readonly #freshAt = new Map<DeviceId, number>();

  constructor(private readonly context: ActorContext) {
    this.#holders = new BoundedCache(MAX_REMEMBERED_CONTAINERS, context.clock);
    const subscriptions = [
      context.peer.listen('catalog.deferred', ({ key, holders }) => this.#remember(key, holders)),
      context.directory.onBeat(({ devices }) => {
        for (const { id, state } of devices)
          if (state === 'filling') this.#freshAt.set(id, context.clock.elapsed());
      }),
    ];
    this.close = () => subscriptions.forEach((cancel) => cancel());
  }

  async record(
    txn: string,
    key: ListingKey,
    row: ObjectRow,
    epoch: Version,
    holders: readonly DeviceId[],
  ): Promise<'stored' | 'deferred' | 'stale'> {
    const verdict = await this.#enqueue(txn, key, row, epoch);
    if (verdict === 'stored' || verdict === 'stale') return verdict;
    await this.#defer(txn, key, row, [...new Set(holders)]);
    return 'deferred';
  }

  /** Has deferred rows delivered, so that the first listing after an outage shows them. Says whether all were. */
  async flush(txn: string, key: ListingKey): Promise<boolean> {
    const holders = this.#holders.get(labelOf(key));
    if (!holders?.size) return true;
    const { directory, topology } = this.context;
    const groups = [...holders];
    const devices = [...new Set(groups.flatMap(([, group]) => group.devices))].filter((device) =>
      ['good', 'slow'].includes(directory.liveness(device)),
    );
    const answers = await gather(this.context, {
      txn,
      devices,
      call: 'catalog.deliver',
      request: { key },
      // A disk that was replaced has nothing to deliver, and so is the first to answer.
      enough: () => false,
      tolerable: () => true,
    });
    const answered = (id: DeviceId): boolean => answers.some(({ device }) => device === id);
    const vouches = (id: DeviceId, { heardAt }: HolderGroup): boolean =>
      answered(id) &&
      directory.owner(id)?.report.state === 'up' &&
      (this.#freshAt.get(id) ?? -Infinity) < heardAt;
    const hasNoMore = (id: DeviceId): boolean =>
      answered(id) || !(topology.current.device(id) || devices.includes(id));
    const delivered = groups.filter(
      ([, group]) => group.devices.some((id) => vouches(id, group)) || group.devices.every(hasNoMore),
    );
    // Rows that were deferred meanwhile have put another group in its place.
    for (const [name, group] of delivered) if (holders.get(name) === group) holders.delete(name);
    return delivered.length === groups.length;
  }

  #enqueue(txn: string, key: ListingKey, row: ObjectRow, epoch: Version): Promise<Verdict> {
    const queueKey = epoch + labelOf(key);
    return new Promise((resolve, reject) => {
      const waiter = { txn, row, resolve, reject };
      const queue = this.#queues.get(queueKey);
      if (!queue) {
        this.#queues.set(queueKey, [waiter]);
        this.context.clock.soon(() => void this.#drain(queueKey, key, epoch));
      } else if (queue.length < MAX_WAITING_ROWS) queue.push(waiter);
      else resolve('unheard');
    });
  }

  async #drain(queueKey: string, key: ListingKey, epoch: Version): Promise<void> {
    const queue = this.#queues.get(queueKey);
    assert(queue, 'a queue stays in the map until its one drain has emptied it');
    while (queue.length > 0) {
      const batch = queue.splice(0, MAX_BATCH_ROWS);
      const rows = batch.map(({ row }) => row);
      await this.#store(batch[0]!.txn, key, rows, epoch).then(
        (verdict) => batch.forEach(({ resolve }) => resolve(verdict)),
        (error: unknown) => batch.forEach(({ reject }) => reject(error)),
      );
    }
    this.#queues.delete(queueKey);
  }

  async #store(txn: string, key: ListingKey, rows: ObjectRow[], epoch: Version): Promise<Verdict> {
    const replicas = new Replicas(this.context, txn, key);
    for (const pause of CLOSING_PAUSES_MS) {
      const verdict = await this.#offer(replicas, rows, epoch);
      if (verdict !== 'closing') return verdict;
      await sleep(this.context.clock, pause);
    }
    try {
      const { header } = await replicas.read();
      if (header.life.state === 'deleted') return 'stale';
      await reopen(replicas, header);
    } catch (error) {
      if (!isFault(error)) throw error;
    }
    return this.#offer(replicas, rows, epoch);
  }

  async #offer({ txn, key, placement }: Replicas, rows: ObjectRow[], epoch: Version): Promise<Verdict> {
    const judge = (answers: readonly Answer<'catalog.record'>[]): Verdict => {
      const said = (outcome: string): boolean => answers.some((answer) => answer.outcome === outcome);
      const takers = answers.filter(({ outcome }) => outcome === 'taken' || outcome === 'unchecked');
      if (said('stale')) return 'stale';
      if (said('taken') && isWritten(placement, takers)) return 'stored';
      return said('closing') ? 'closing' : 'unheard';
    };
    const decides = (heard: readonly Answer<'catalog.record'>[]): boolean =>
      judge(heard) !== 'unheard' && heard.length >= majorityOf(placement.homes.length);
    const answers = await gather(this.context, {
      txn,
      devices: placement.homes,
      call: 'catalog.record',
      request: { key, epoch, rows },
      // A fresh disk has forgotten any container DELETE that it took, so the filled replicas are given time to answer.
      enough: (heard) => decides(heard.filter(({ vouches }) => vouches)),
      tolerable: decides,
    });
    const verdict = judge(answers);
    // If too few filled replicas answered, a DELETE may have been missed. The rows are then deferred, since their
    // delivery brings a deleted container back.
    const isWitnessed = answers.filter(({ vouches }) => vouches).length >= overlapOf(placement.homes.length);
    return verdict === 'stored' && !isWitnessed ? 'unheard' : verdict;
  }

  async #defer(txn: string, key: ListingKey, row: ObjectRow, holders: DeviceId[]): Promise<void> {
    if (holders.length === 0) throw unavailable(key);
    const answers = await gather(this.context, {
      txn,
      devices: holders,
      call: 'catalog.defer',
      request: { key, rows: [row] },
      enough: (heard) => heard.length >= majorityOf(holders.length),
    });
    // Like the object, its row must survive one more loss.
    if (answers.length < Math.min(2, holders.length)) throw new StoreError('in-doubt', `listing ${row.name}`);
    const kept = answers.map(({ device }) => device);
    this.#remember(key, kept);
    this.context.peer.announce('catalog.deferred', { key, holders: kept });
  }

  #remember(key: ListingKey, holders: readonly DeviceId[]): void {
    const groups = this.#holders.get(labelOf(key)) ?? new Map<string, HolderGroup>();
    const sorted = holders.toSorted();
    const fits = groups.size < MAX_HOLDER_GROUPS || groups.has(sorted.join());
    // Beyond the limit every holder must deliver, which takes at most one more group for each device.
    for (const devices of fits ? [sorted] : sorted.map((id) => [id])) {
      // The earliest rows decide which disks are too new to have them.
      const heardAt = groups.get(devices.join())?.heardAt ?? this.context.clock.elapsed();
      groups.set(devices.join(), { devices, heardAt });
    }
    this.#holders.set(labelOf(key), groups, Infinity);
  }
}
