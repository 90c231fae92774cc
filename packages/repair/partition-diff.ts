// Compares one partition across the devices that hold it: by digest, then by suffix, and object by object only where
// they differ. A difference is believed only when it has held still, so a write in flight is not taken for damage.
import { EMPTY_DIGEST, EMPTY_HOLDING, newestIn } from '#archive';
import { Placement } from '#objects';
import {
  type FolderDigest,
  type FolderEntry,
  latest,
  MAX_OBJECTS_PER_CALL,
  type PartitionKey,
  versionTime,
} from '#protocol';
import type { Device } from '#ring';
import { sleep } from '#runtime';
import { decide, fullMargin } from './decide.js';
import { judgeDigests, holdsOldTombstone, viewOf } from './digest-verdict.js';
import { refillOrders } from './plan-refills.js';
import type { Scan } from './scan.js';
import type { RepairPlan, ObjectOnDevice } from './plan.js';
import { RepairTally } from './tally.js';
import type { RefillOrder } from './transfer/refill.js';

/** What each device holds of one object, and the plan that follows. */
export interface ObjectDiff {
  hash: string;
  views: ObjectOnDevice[];
  plan: RepairPlan;
}

type Digests = ReadonlyMap<Device, FolderDigest>;

/** A partition of no more folders is listed whole, and a larger one in pages of about this many. */
const PAGE_FOLDERS = 256;
const MAX_RECHECKS = 3;
/** A write this young may still be on its way to some devices, and is given a moment to arrive. */
const YOUNG_MS = 5000;
const ARRIVAL_PAUSE_MS = 150;

const fingerprint = ({ views }: ObjectDiff): string =>
  JSON.stringify(views.map(({ device, holding }) => [device.id, holding]));

export class PartitionDiff {
  readonly tally = new RepairTally();
  readonly placement: Placement;
  readonly fullMargin: number;
  /** Whether a device failed to answer for this partition, or too few answered to speak for it. */
  isPartial = false;
  /** How new disks can get all of the partition's archives, if its digests have shown that they lack just those. */
  orders: RefillOrder[] = [];

  /** With `forRepair`, every object that needs work is listed. Without it, only as much is read as counting needs. */
  constructor(
    private readonly scan: Scan,
    readonly key: PartitionKey,
    private readonly forRepair: boolean,
  ) {
    this.placement = Placement.ofPartition(scan.topology, key);
    this.fullMargin = fullMargin(this.placement);
  }

  /**
   * Asks for the digests of the primaries, the handoffs and former homes, and `others` that may hold some of the
   * partition. If a reclaim is due or some folder is irregular, it asks every device.
   */
  async gather(others: readonly string[] = [], recheck: string[] = []): Promise<Digests> {
    const { scan, placement, key } = this;
    const wanted = new Set(
      [...placement.primaries, ...placement.otherDevices].map(({ id }) => id).concat(others),
    );
    const digests = new Map<Device, FolderDigest>();
    const ask = async (devices: Device[]): Promise<void> => {
      for (const [device, { digest }] of await scan.askAll(devices, 'repair.digest', { key, recheck }))
        digests.set(device, digest);
      this.#noteAnswers(devices, digests);
    };
    await ask(scan.devices.filter(({ id }) => wanted.has(id)));
    if (
      holdsOldTombstone(scan, placement, digests.values()) ||
      [...digests.values()].some(({ odd }) => odd > 0)
    )
      await ask(scan.devices.filter(({ id }) => !wanted.has(id)));
    return digests;
  }

  /** Counts the objects if the digests are enough to judge them, and says whether they were. */
  settleByDigests(digests: Digests, of: 'partition' | 'suffix' = 'partition'): boolean {
    const seen = judgeDigests(this.scan, this.placement, digests);
    if (!seen) return false;
    const { objects, plan, deleted, deletedPlan } = seen;
    const hasWork = (objects > 0 && plan?.actions.length) || (deleted > 0 && deletedPlan?.actions.length);
    if (this.forRepair && hasWork) return false;
    if (plan && of === 'partition') this.orders = refillOrders(this.scan, this.key, digests, plan);
    if (plan) this.tally.count(plan, this.fullMargin, objects);
    else this.tally.countSound(this.fullMargin, objects);
    if (deletedPlan) this.tally.count(deletedPlan, this.fullMargin, deleted);
    return true;
  }

  /** Counts every object, and gives those that need work, a page at a time, the most endangered first. */
  async *pages(digests: Digests): AsyncGenerator<ObjectDiff[], void> {
    const ids = new Set([...digests.keys()].map(({ id }) => id));
    if (!this.scan.hasReadQuorum(this.placement, (id) => ids.has(id))) this.isPartial = true;
    if (this.settleByDigests(digests)) return;
    for await (const [devices, suffixes] of this.#differences(digests)) {
      const lists = await this.scan.askAll(devices, 'repair.list', { key: this.key, suffixes });
      this.#noteAnswers(devices, lists);
      const diffs = await this.#confirmed(this.#diffs(lists));
      for (const object of diffs) this.#count(object);
      const work = diffs.filter(({ plan }) => plan.actions.length > 0);
      yield work.sort((a, b) => (a.plan.margin ?? this.fullMargin) - (b.plan.margin ?? this.fullMargin));
    }
  }

  async *#differences(digests: Digests): AsyncGenerator<[Device[], string[] | null], void> {
    const asked = [...digests.keys()];
    if ([...digests.values()].every(({ folders }) => folders <= PAGE_FOLDERS)) {
      yield [asked, null];
      return;
    }
    const replies = await this.scan.askAll(asked, 'repair.suffixes', { key: this.key });
    this.#noteAnswers(asked, replies);
    const tables = [...replies].map(([device, reply]) => [device, new Map(reply.digests)] as const);
    const devices = [...replies.keys()];
    let page: string[] = [];
    let folders = 0;
    for (const suffix of new Set(tables.flatMap(([, table]) => [...table.keys()]))) {
      const ofSuffix = new Map(tables.map(([device, table]) => [device, table.get(suffix) ?? EMPTY_DIGEST]));
      if (this.settleByDigests(ofSuffix, 'suffix')) continue;
      page.push(suffix);
      folders += Math.max(...[...ofSuffix.values()].map((digest) => digest.folders));
      if (folders < PAGE_FOLDERS) continue;
      yield [devices, page];
      [page, folders] = [[], 0];
    }
    if (page.length > 0) yield [devices, page];
  }

  #diffs(replies: ReadonlyMap<Device, { entries: FolderEntry[] }>, hashes?: readonly string[]): ObjectDiff[] {
    const { scan, placement } = this;
    const conditions = scan.conditions(placement, [...replies.keys()]);
    const tables = [...replies].map(
      ([device, { entries }]) => [device, new Map(entries.map((entry) => [entry.hash, entry]))] as const,
    );
    return [...new Set(hashes ?? tables.flatMap(([, table]) => [...table.keys()]))].map((hash) => {
      const views = tables.map(([device, table]) =>
        viewOf(scan, placement, device, table.get(hash) ?? { holding: EMPTY_HOLDING }),
      );
      return { hash, views, plan: decide(placement, views, conditions) };
    });
  }

  /** Devices answer at different moments, so what looks wrong is believed only once it has held still. */
  async #confirmed(diffs: ObjectDiff[]): Promise<ObjectDiff[]> {
    const done = diffs.filter((object) => !this.#isDoubtful(object));
    const doubtful = diffs.filter((object) => this.#isDoubtful(object));
    for (let at = 0; at < doubtful.length; at += MAX_OBJECTS_PER_CALL) {
      let moving = doubtful.slice(at, at + MAX_OBJECTS_PER_CALL);
      for (let attempt = 0; attempt < MAX_RECHECKS && moving.length > 0; attempt++) {
        const again = await this.#recheck(moving);
        const before = new Map(moving.map((object) => [object.hash, fingerprint(object)]));
        moving = again.filter(
          (object) => this.#isDoubtful(object) && fingerprint(object) !== before.get(object.hash),
        );
        const isMoving = new Set(moving);
        done.push(...again.filter((object) => !isMoving.has(object)));
      }
      // An object that is rewritten again and again is as safe as its writers' quorums make it.
      for (const object of moving) {
        const margin = object.plan.version ? this.#marginOfWrite(object) : null;
        done.push({
          ...object,
          plan: {
            ...object.plan,
            margin,
            gone: false,
            actions: [],
            lacking: [],
            misplaced: [],
            waiting: true,
          },
        });
      }
    }
    return done;
  }

  async #recheck(diffs: readonly ObjectDiff[]): Promise<ObjectDiff[]> {
    const { clock } = this.scan.context;
    const newest = latest(diffs.flatMap(({ views }) => views.map(({ holding }) => newestIn(holding))));
    if (Math.abs(clock.now() - versionTime(newest)) < YOUNG_MS) await sleep(clock, ARRIVAL_PAUSE_MS);
    const devices = diffs[0]?.views.map(({ device }) => device) ?? [];
    const hashes = diffs.map(({ hash }) => hash);
    const replies = await this.scan.askAll(devices, 'repair.look', { key: this.key, hashes });
    this.#noteAnswers(devices, replies);
    return this.#diffs(replies, hashes);
  }

  #marginOfWrite({ views }: ObjectDiff): number {
    const present = this.placement.primaries.filter(({ id }) => views.some(({ device }) => device.id === id));
    return Math.max(0, this.fullMargin - (this.placement.primaries.length - present.length));
  }

  /** Whether the devices must be asked again before the plan is believed. What a replaced disk lacks is certain. */
  #isDoubtful({ plan }: ObjectDiff): boolean {
    const refills = (action: RepairPlan['actions'][number]): boolean =>
      action.kind === 'rebuild' && action.targets.every(({ device }) => !this.scan.isFilled(device.id));
    return plan.needsAges || !plan.actions.every(refills);
  }

  #count({ hash, views, plan }: ObjectDiff): void {
    this.tally.count(plan, this.fullMargin, 1);
    if (plan.margin === null || plan.margin >= 0) return;
    const holders = views.filter(({ holding }) => holding.archives.length > 0).map(({ device }) => device.id);
    this.tally.name({ key: { ...this.key, hash }, holders, gone: plan.gone });
  }

  #noteAnswers(asked: readonly Device[], replies: ReadonlyMap<Device, unknown>): void {
    const wasThere = (device: Device): boolean =>
      !this.scan.silent.has(device.id) || this.scan.statuses.has(device.id);
    if (asked.some((device) => !replies.has(device) && wasThere(device))) this.isPartial = true;
  }
}
