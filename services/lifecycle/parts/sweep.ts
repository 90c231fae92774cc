import { bucketOfHidden, bucketOfParts, type ContainerName, isNameClaims, NAME_CLAIMS } from '#catalog';
import {
  allContainers,
  expireUpload,
  type Gateway,
  type GatewayCaller,
  listContainer,
  openPartStore,
  type OpenUpload,
  PARTS,
  type PartStore,
  readContainer,
  readRecord,
  readSettings,
  records,
  removeContainer,
  staticSummary,
  sweepClaim,
  sweepSettings,
  targetsName,
  unlessMissing,
  type UploadName,
} from '#gateway';
import { LifecyclePolicy, parseStoredRules } from '#lifecycle';
import { type ActorContext, isFault, latest, type Version, versionTime } from '#protocol';
import { type Service, sleep } from '#runtime';
import { MAX_JOBS, type PartCollector } from './collector.js';

/** The sweep checks at most 50 uploads a second. */
const PAUSE_MS = 20;
const PAGE_ROWS = 1000;

/**
 * Finds what crashes, expiry and abandoned uploads leave behind in hidden containers. It hands parts to the collector,
 * and has the gateway remove the settings and name claims of deleted buckets.
 */
export class PartSweep implements Service {
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;

  constructor(
    private readonly context: ActorContext,
    private readonly gateway: Gateway,
    private readonly collector: PartCollector,
  ) {
    this.#running = this.#run();
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#running;
  }

  async #run(): Promise<void> {
    const { clock, directory, peer, random } = this.context;
    const { firstSweepMs, sweepEveryMs } = this.collector.timing;
    const { signal } = this.#stopping;
    await sleep(clock, firstSweepMs, signal);
    while (!signal.aborted) {
      // The proxy with the lowest address sweeps. Two that sweep at once do no harm.
      const isChosen = directory.members('proxy').every(({ beat }) => beat.address >= peer.address);
      const txn = `sweep-${random.hex(8)}`;
      if (isChosen) await this.#attempt(txn, () => this.#sweepAll(txn));
      await sleep(clock, isChosen ? sweepEveryMs : firstSweepMs, signal);
    }
  }

  async #sweepAll(txn: string): Promise<void> {
    for await (const { name } of allContainers(this.gateway.storeCaller(txn))) {
      if (this.#stopping.signal.aborted) return;
      const bucket = bucketOfParts(name);
      if (bucket) await this.#attempt(txn, () => this.#sweepBucket(txn, bucket));
      const owner = bucketOfHidden('settings', name);
      if (owner) await this.#attempt(txn, () => this.#sweepSettings(txn, owner));
      if (isNameClaims(name)) await this.#attempt(txn, () => this.#sweepClaims(txn));
    }
  }

  async #sweepSettings(txn: string, bucket: ContainerName): Promise<void> {
    await this.#pace();
    await sweepSettings(this.gateway.storeCaller(txn), bucket);
  }

  async #sweepClaims(txn: string): Promise<void> {
    const caller = this.gateway.storeCaller(txn);
    for (let marker: string | undefined = ''; marker !== undefined;) {
      const { entries } = await listContainer(caller, NAME_CLAIMS, { marker, limit: PAGE_ROWS });
      const names: string[] = entries.flatMap((entry) => ('name' in entry ? [entry.name] : []));
      for (const name of names) {
        await this.#pace();
        await this.#attempt(txn, () => sweepClaim(caller, name));
      }
      marker = names[PAGE_ROWS - 1];
    }
  }

  async #sweepBucket(txn: string, bucket: ContainerName): Promise<void> {
    const caller = this.gateway.storeCaller(txn);
    const store = await openPartStore(caller, bucket);
    for await (const upload of store.openUploads()) {
      await this.#pace();
      if (!this.#isOld(upload.version)) continue;
      let newest = '';
      for await (const { version } of store.contents(upload.id)) newest = latest([newest, version]);
      if (this.#isOld(newest))
        await this.#attempt(txn, () => this.#abortIdle(caller, upload, latest([upload.version, newest])));
    }
    for await (const entry of store.entries({ prefix: PARTS, delimiter: '/' })) {
      await this.#pace();
      const id = 'subdir' in entry ? entry.subdir.slice(PARTS.length, -1) : undefined;
      if (id) await this.#attempt(txn, () => this.#sweepUpload(store, bucket, id));
    }
    if (await unlessMissing(readContainer(caller, 'apus:Maintain', bucket, { fresh: true }))) return;
    await removeContainer(caller, store.container).catch((error: unknown) => {
      if (!isFault(error, 'not-empty', 'no-container')) throw error;
    });
  }

  /** An upload that a lifecycle rule covers is left to that rule, which may give it longer. */
  async #abortIdle(caller: GatewayCaller, upload: OpenUpload, lastWrite: Version): Promise<void> {
    const { collector } = this;
    const { account, container, object, version } = upload;
    const settings = await unlessMissing(readSettings(caller, 'apus:Maintain', { account, container }));
    if (!settings?.versioning && !settings?.lifecycle) return collector.end(upload);
    const rules = parseStoredRules(settings.lifecycle);
    if (!rules || new LifecyclePolicy(rules).ofUpload(object, versionTime(version))) return;
    // As for a rule, this host's clock alone must not decide.
    await expireUpload(caller, upload, versionTime(lastWrite) + collector.timing.abandonedMs).catch(
      (error: unknown) => {
        if (isFault(error, 'not-found')) collector.end(upload);
        else if (!isFault(error, 'precondition-failed')) throw error;
      },
    );
  }

  async #sweepUpload(store: PartStore, bucket: ContainerName, id: string): Promise<void> {
    let upload: UploadName | undefined;
    let rows = 0;
    for await (const { name, extra } of store.contents(id)) {
      upload ??= { ...bucket, object: readRecord(records.any, extra).key, id };
      if (name !== targetsName(id)) rows++;
    }
    if (!upload) return;
    const object = await store.completed(upload);
    // A finished object has as many rows as its ETag counts parts, once the claim and spare copies are gone.
    const isInUse = object ? staticSummary(object)?.etag.endsWith(`-${rows}`) : await store.marker(upload);
    if (!isInUse) this.collector.end(upload);
  }

  #isOld(version: string): boolean {
    return this.context.clock.now() - versionTime(version) > this.collector.timing.abandonedMs;
  }

  /** Leaves half of the collector's queue free for the uploads that clients end. */
  async #pace(): Promise<void> {
    const { signal } = this.#stopping;
    do {
      await sleep(this.context.clock, PAUSE_MS, signal);
      signal.throwIfAborted();
    } while (this.collector.backlog > MAX_JOBS / 2);
  }

  async #attempt(txn: string, step: () => Promise<void>): Promise<void> {
    await step().catch((err: unknown) => {
      if (!this.#stopping.signal.aborted)
        this.context.log.warn({ txn, err }, 'the sweep of hidden containers skipped some');
    });
  }
}
