// One pass over a bucket, a page at a time: first its versions, then its open uploads. Listing the versions also settles
// every key whose pointer disagrees with them, so a bucket with versions gets passes even if it has no rules.
import type { ContainerName } from '#catalog';
import {
  type BucketSettings,
  confirmVersion,
  expireUpload,
  type GatewayCaller,
  isLeftoverMarker,
  isSeenVersion,
  type ListedVersion,
  listVersions,
  NULL_VERSION,
  type OpenUpload,
  readOpenUploads,
  readSettings,
  tagsIn,
  type VersionMarker,
  versioningIn,
} from '#gateway';
import {
  type DueAction,
  type LifecycleAction,
  LifecyclePolicy,
  parseStoredRules,
  type VersionPlace,
} from '#lifecycle';
import { type ActorContext, isFault, type ObjectName, StoreError, versionTime } from '#protocol';
import { forEachLimited } from '#runtime';
import { type ChosenVersion, deleteChosen, finishNullDelete } from './deletions.js';
import { judged, KeyHistory, type SeenVersion } from './key-history.js';
import { COSTS, type RulePace } from './pace.js';
import type { PassPosition, PassTally } from './position.js';

export const PAGE_ROWS = 250;
const PARALLEL_KEYS = 8;
const NO_TAGS = new Map<string, string>();
const TALLIED_AS: Record<LifecycleAction, keyof PassTally> = {
  expire: 'expired',
  'delete-noncurrent': 'noncurrent',
  'delete-marker': 'markers',
  'abort-upload': 'uploads',
};

/** A version or an upload that a rule wants gone. */
export interface DueItem extends DueAction {
  key: string;
  /** Undefined for an upload, and in a bucket that never had versioning. */
  versionId?: string;
  uploadId?: string;
  /** The bytes that it frees. A version that only gets a delete marker frees none. */
  bytes: number;
}

export interface BucketPassOptions {
  dayMs: number;
  pageRows: number;
  pace?: RulePace;
  /** Makes it a dry run, which shows what is due at this time and deletes nothing. */
  preview?: { at: number; show(item: DueItem & { locked: boolean }): void };
}

export class BucketPass {
  #settings: BucketSettings = {};
  #policy = new LifecyclePolicy([]);
  /** The key that the last page ended within, and where its listing goes on. After a restart, that key begins anew. */
  #open: { history: KeyHistory; next: VersionMarker } | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly caller: GatewayCaller,
    private readonly bucket: ContainerName,
    readonly position: PassPosition,
    private readonly options: BucketPassOptions,
  ) {}

  get isDone(): boolean {
    return this.position.stage === 'done';
  }

  /** Deals with one page. After a failure, only a new `BucketPass` can go on from `position`. */
  async step(): Promise<void> {
    await this.options.pace?.spend(COSTS.lookup);
    await this.#readRules();
    await (this.position.stage === 'versions' ? this.#stepVersions() : this.#stepUploads());
  }

  get #now(): number {
    return this.options.preview?.at ?? this.context.clock.now();
  }

  /** A dry run lists in order. */
  get #width(): number {
    return this.options.preview ? 1 : PARALLEL_KEYS;
  }

  async #readRules(): Promise<void> {
    const settings = await readSettings(this.caller, 'apus:Maintain', this.bucket);
    if (settings.lifecycle !== this.#settings.lifecycle) {
      const rules = parseStoredRules(settings.lifecycle);
      if (!rules)
        this.context.log.warn(this.bucket, 'this release cannot read the lifecycle rules, and applies none');
      this.#policy = new LifecyclePolicy(rules ?? [], this.options.dayMs);
    }
    this.#settings = settings;
  }

  #moveOn(stage: PassPosition['stage']): void {
    Object.assign(this.position, { stage, after: undefined });
  }

  async #stepVersions(): Promise<void> {
    const { position } = this;
    const prefix = this.#settings.versioning ? '' : this.#policy.expiringPrefix();
    if (prefix === undefined) return this.#moveOn('uploads');
    const after = this.#open?.next ?? position.after;
    const { entries, next } = await listVersions(this.caller, this.bucket, {
      prefix,
      after,
      limit: this.options.pageRows,
      onUnsettled: (key, err) => {
        position.tally.postponed++;
        this.context.log.debug({ txn: this.caller.txn, key, err }, 'a lifecycle pass could not settle a key');
      },
    });
    await this.options.pace?.spend(entries.length * COSTS.row);
    position.tally.checked += entries.length;

    const carried = this.#open?.history;
    const keys: { history: KeyHistory; versions: ListedVersion[] }[] = carried
      ? [{ history: carried, versions: [] }]
      : [];
    for (const version of entries.filter((entry) => 'name' in entry)) {
      if (keys.at(-1)?.history.key !== version.name)
        keys.push({ history: new KeyHistory(version.name), versions: [] });
      keys.at(-1)?.versions.push(version);
    }
    const open = next?.versionId === undefined ? undefined : keys.at(-1)?.history;
    await forEachLimited(keys, this.#width, async ({ history, versions }) => {
      for (const version of versions) await this.#visit(history, version);
      if (history !== open) await this.#finishKey(history);
    });

    if (!next) return this.#moveOn('uploads');
    this.#open = open && { history: open, next };
    const finished = open ? keys.at(-2)?.history : next;
    if (finished) position.after = { key: finished.key };
  }

  async #visit(history: KeyHistory, version: ListedVersion): Promise<void> {
    if (isLeftoverMarker(version)) {
      const name = this.#nameOf(history.key);
      if (!this.options.preview)
        await this.#attempt(COSTS.deletion, () => finishNullDelete(this.caller, name, version));
      return;
    }
    if (!history.current || !(await this.#take(history, version, history.place))) history.keep(version);
  }

  /** The current version comes last, since it is a witness for the others, and a marker may be alone by now. */
  async #finishKey(history: KeyHistory): Promise<void> {
    if (history.current) await this.#take(history, history.current, history.isAlone ? 'alone' : 'current');
  }

  #nameOf(object: string): ObjectName {
    return { ...this.bucket, object };
  }

  async #choose(
    history: KeyHistory,
    seen: SeenVersion,
    place: VersionPlace,
  ): Promise<ChosenVersion | undefined> {
    const [name, all] = [this.#nameOf(history.key), this.#policy];
    const dueWith = (tags: Parameters<typeof judged>[1]): DueAction | undefined => {
      const due = all.ofVersion(history.key, judged(seen, tags), place);
      return due && due.at <= this.#now ? due : undefined;
    };
    if (!dueWith('unknown')) return undefined;
    let due = dueWith(NO_TAGS);
    if (!due) {
      await this.#attempt(COSTS.lookup, async () => {
        const info = await confirmVersion(this.caller, name, seen.versionId);
        if (isSeenVersion(info, seen)) due = dueWith(tagsIn(info.headers));
      });
    }
    if (!due) return undefined;
    const policy = all.narrowedTo(due.rule);
    const witnesses = typeof place === 'object' ? history.witnesses(seen, policy.rules[0]?.keepNewest) : [];
    return { name, seen, place, due, policy, witnesses };
  }

  /** Deletes the version if it is due, and says whether it did. */
  async #take(history: KeyHistory, seen: SeenVersion, place: VersionPlace): Promise<boolean> {
    const chosen = await this.#choose(history, seen, place);
    if (!chosen) return false;
    const { due, witnesses } = chosen;
    const versioning = versioningIn(this.#settings);
    const isReplaced = versioning?.status !== 'Enabled' && seen.versionId === NULL_VERSION;
    const bytes = due.action !== 'expire' || isReplaced ? seen.size : 0;
    const item = { ...due, key: history.key, versionId: versioning && seen.versionId, bytes };
    const { preview } = this.options;
    if (preview) return this.#show(item, await this.#isLocked(chosen, preview.at));
    const cost = COSTS.deletion + witnesses.length * COSTS.lookup;
    return this.#carryOut(item, chosen.policy, cost, () => deleteChosen(this.caller, chosen));
  }

  /** Only a dry run asks. Otherwise the delete finds out, from the devices. */
  async #isLocked({ name, seen, due }: ChosenVersion, at: number): Promise<boolean> {
    if (due.action === 'expire' || !versioningIn(this.#settings)?.lock) return false;
    const lock = (await confirmVersion(this.caller, name, seen.versionId))?.lock;
    return !!lock && (!!lock.legalHold || Math.max(lock.compliance, lock.governance) > at);
  }

  async #stepUploads(): Promise<void> {
    const { caller, position } = this;
    if (this.#policy.rules.every(({ abortDays }) => abortDays === undefined)) return this.#moveOn('done');
    const after = position.after && { object: position.after.key, id: position.after.id ?? '' };
    const page: OpenUpload[] = [];
    for await (const upload of readOpenUploads(caller, this.bucket, '', after))
      if (page.push(upload) === this.options.pageRows) break;
    await this.options.pace?.spend(page.length * COSTS.row);
    position.tally.checked += page.length;

    await forEachLimited(page, this.#width, async (upload) => {
      const due = this.#policy.ofUpload(upload.object, versionTime(upload.version));
      if (!due || due.at > this.#now) return;
      const item = { ...due, key: upload.object, uploadId: upload.id, bytes: 0 };
      if (this.options.preview) this.#show(item, false);
      else
        await this.#carryOut(item, this.#policy.narrowedTo(due.rule), COSTS.deletion, () =>
          expireUpload(caller, upload, due.at),
        );
    });
    const last = page[this.options.pageRows - 1];
    if (last) position.after = { key: last.object, id: last.id };
    else this.#moveOn('done');
  }

  #show(item: DueItem, locked: boolean): boolean {
    this.options.preview?.show({ ...item, locked });
    if (locked) this.position.tally.locked++;
    else this.#tally(item);
    return !locked;
  }

  #tally({ action, bytes }: DueItem): void {
    this.position.tally[TALLIED_AS[action]]++;
    this.position.tally.bytes += bytes;
  }

  async #carryOut(
    item: DueItem,
    chosenBy: LifecyclePolicy,
    cost: number,
    deletion: () => Promise<void>,
  ): Promise<boolean> {
    const { log, tracer } = this.context;
    const outcome = await this.#attempt(cost, async () => {
      // Whoever finds a rule to be a mistake can stop it at once, also in the middle of a page.
      await this.#readRules();
      if (JSON.stringify(this.#policy.narrowedTo(item.rule).rules) !== JSON.stringify(chosenBy.rules))
        throw new StoreError('precondition-failed', 'the lifecycle rule, which has just changed');
      await deletion();
    });
    if (outcome !== 'gone') tracer.count?.('lifecycle_actions', `${item.action}/${outcome}`, 1);
    if (outcome !== 'done') return outcome === 'gone';
    this.#tally(item);
    tracer.count?.('lifecycle_freed_bytes', item.action, item.bytes);
    log.debug({ txn: this.caller.txn, ...this.bucket, ...item }, 'a lifecycle rule was carried out');
    return true;
  }

  /** Runs work on one item at the pace. A fault leaves the item to a later pass, and does not hold up the others. */
  async #attempt(cost: number, work: () => Promise<void>): Promise<'done' | 'gone' | 'locked' | 'postponed'> {
    await this.options.pace?.spend(cost);
    try {
      await work();
      return 'done';
    } catch (err) {
      if (!isFault(err) || err.code === 'no-container') throw err;
      if (err.code === 'not-found') return 'gone';
      const outcome = err.code === 'locked' ? 'locked' : 'postponed';
      this.position.tally[outcome]++;
      this.context.log.debug({ txn: this.caller.txn, err }, 'a lifecycle pass has left an item');
      return outcome;
    }
  }
}
