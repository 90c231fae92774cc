import { answeringDevices, type HeldUpParts } from '#catalog';
import {
  type Gateway,
  openPartStore,
  parsePartName,
  type PartStore,
  targetsName,
  type UploadEnding,
  type UploadName,
} from '#gateway';
import { Core, type QuorumLookup } from '#objects';
import { type ActorContext, type ObjectName, pathOf } from '#protocol';
import type { DeviceId } from '#ring';
import {
  BoundedCache,
  type Cancel,
  forEachLimited,
  KeyedLock,
  type Service,
  sleep,
  untraced,
} from '#runtime';
import { lookUpKey, partUseOf, unansweredDevices } from './evidence.js';

const MAX_REMEMBERED_UPLOADS = 10_000;

export interface SweepTiming {
  /** An open upload without a new part for this long is aborted. */
  abandonedMs: number;
  firstSweepMs: number;
  sweepEveryMs: number;
}

export const DEFAULT_SWEEP_TIMING: SweepTiming = {
  abandonedMs: 7 * 86_400_000,
  firstSweepMs: 60_000,
  sweepEveryMs: 3_600_000,
};

/** Uploads beyond this many are left to the sweep. */
export const MAX_JOBS = 10_000;
const WORKERS = 4;
const DELETES_PER_WORKER = 4;
/** After this many checks that prove nothing, an upload is left to the sweep. */
const MAX_UNSURE_CHECKS = 30;
const MAX_BACKOFF = 8;

type Outcome = 'closed' | 'being-read' | 'unsure' | 'done';

interface Job {
  upload: UploadName;
  /** Whether something has happened to the upload since its last check began. */
  stale: boolean;
  expectsNone: boolean;
  stopping: AbortController;
}

/**
 * The only code that deletes parts. It closes an upload, waits out any Complete that is under way, and then
 * frees what no manifest on any device names and no read has pinned. Its queue is only a hint: the sweep finds
 * everything again.
 */
export class PartCollector implements Service {
  readonly #jobs = new Map<string, Job>();
  readonly #running = new Set<Promise<void>>();
  readonly #workers = new KeyedLock();
  /**
   * By upload: the devices that did not answer its last check. An entry outlasts its job, until the sweep begins
   * another.
   */
  readonly #unanswered: BoundedCache<string, DeviceId[]>;
  readonly #core: Core;
  readonly #subscriptions: Cancel[];
  #turn = 0;
  #stopped = false;

  constructor(
    private readonly context: ActorContext,
    private readonly gateway: Gateway,
    readonly timing: SweepTiming,
  ) {
    this.#core = new Core(context);
    this.#unanswered = new BoundedCache(MAX_REMEMBERED_UPLOADS, context.clock);
    this.#subscriptions = [
      context.peer.serve({ 'parts.heldUp': () => this.#heldUp() }),
      gateway.onUploadEnded((upload, ending) => this.end(upload, ending)),
    ];
  }

  get backlog(): number {
    return this.#jobs.size;
  }

  /** Ends an upload for good, and in time frees those of its parts that are not an object's. */
  end(upload: UploadName, ending: UploadEnding = 'open'): void {
    const expectsNone = ending === 'unclaimed' || ending === 'discarded';
    const known = this.#jobs.get(upload.id);
    if (known) {
      known.stale = true;
      known.expectsNone = expectsNone;
      return;
    }
    if (this.#stopped || this.#jobs.size >= MAX_JOBS) return;
    const { account, container, object, id } = upload;
    const job = {
      upload: { account, container, object, id },
      stale: true,
      expectsNone,
      stopping: new AbortController(),
    };
    this.#jobs.set(id, job);
    const running = this.#run(job, ending).then(() => {
      this.#running.delete(running);
    });
    this.#running.add(running);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    for (const cancel of this.#subscriptions) cancel();
    for (const { stopping } of this.#jobs.values()) stopping.abort();
    await Promise.all(this.#running);
  }

  #heldUp(): HeldUpParts {
    const { context } = this;
    const isUp = (id: DeviceId): boolean => context.directory.owner(id)?.report.state === 'up';
    const sound = new Set(answeringDevices(context).filter(isUp));
    const isAway = (id: DeviceId): boolean => !sound.has(id) && !!context.topology.current.device(id);
    const waiting = this.#unanswered.values().filter((devices) => devices.some(isAway));
    return { uploads: waiting.length, heldUpBy: [...new Set(waiting.flat())].filter(isAway) };
  }

  async #run(job: Job, ending: UploadEnding): Promise<void> {
    const { clock, log } = this.context;
    const { settleMs } = this.gateway.timing;
    const { upload, stopping } = job;
    const txn = `parts-${upload.id}`;
    const store = await openPartStore(this.gateway.storeCaller(txn), upload);
    const close = (): Promise<Outcome> => this.#work(() => store.close(upload)).then(() => 'closed');
    let isClosed = ending === 'closed' || ending === 'unclaimed';
    let wait = ending === 'closed' ? settleMs : 0;
    for (let unsureChecks = 0; job.stale && unsureChecks < MAX_UNSURE_CHECKS && !this.#stopped;) {
      await sleep(clock, wait, stopping.signal);
      const step: Promise<Outcome> = isClosed ? this.#examine(job, txn, store) : close();
      const outcome = await step.catch((err: unknown): Outcome => {
        if (!this.#stopped) log.info({ txn, err }, 'parts cannot be freed yet');
        return 'unsure';
      });
      log.debug({ txn, outcome }, 'looked at an ended upload');
      isClosed ||= outcome === 'closed';
      job.stale ||= outcome !== 'done';
      wait = outcome === 'unsure' ? settleMs * Math.min(2 ** unsureChecks++, MAX_BACKOFF) : settleMs;
    }
    this.#jobs.delete(upload.id);
  }

  async #examine(job: Job, txn: string, store: PartStore): Promise<Outcome> {
    const { upload, expectsNone, stopping } = job;
    job.stale = false;
    const evidence = await this.#work(() => this.#lookUpManifests(txn, store, upload));
    // With versions, the removal of one manifest says nothing of the other names.
    const isOnlyName = evidence.length === 1;
    const uses = evidence.map(({ name, lookups }) => ({
      name,
      use: partUseOf(upload.id, lookups, expectsNone && isOnlyName),
    }));
    if (uses.some(({ use }) => use.kind === 'unsure')) {
      this.#unanswered.set(
        upload.id,
        [...new Set(evidence.flatMap(({ lookups }) => lookups).flatMap(unansweredDevices))],
        2 * this.timing.sweepEveryMs,
      );
      return 'unsure';
    }
    this.#unanswered.delete(upload.id);
    // A read that found the manifest a moment ago needs time to be counted.
    await sleep(this.context.clock, this.gateway.timing.settleMs / 30, stopping.signal);

    return this.#work(async () => {
      const kept = new Set<string>();
      for (const { name, use } of uses)
        if (use.kind === 'current')
          for (const part of await store.partsNamedBy(name, use.version)) kept.add(part);
      const unused: string[] = [];
      // Without its targets, nobody could find the versions that name the parts.
      const isKept = (name: string): boolean =>
        kept.has(name) || (kept.size > 0 && name === targetsName(upload.id));
      for await (const { name } of store.contents(upload.id)) if (!isKept(name)) unused.push(name);
      const parts = unused.filter(parsePartName).length;
      if (parts > 0 && (await store.isPinned(upload))) return 'being-read';
      await forEachLimited(unused, DELETES_PER_WORKER, async (name) => {
        stopping.signal.throwIfAborted();
        await store.remove(name);
      });
      if (parts > 0)
        this.context.log.info({ txn, object: pathOf(upload), parts, kept: kept.size }, 'freed parts');
      return 'done';
    });
  }

  /** Asks about every name that may hold a manifest of the upload, in the order in which a manifest can move. */
  async #lookUpManifests(
    txn: string,
    store: PartStore,
    upload: UploadName,
  ): Promise<{ name: ObjectName; lookups: QuorumLookup[] }[]> {
    const operation = { core: this.#core, txn, trace: untraced };
    const { account, container, object } = upload;
    const own = { account, container, object };
    const evidence = [{ name: own, lookups: await lookUpKey(operation, own) }];
    // With `hasTrace`, settings that cannot be read for sure are not taken for none.
    for (const name of await store.versionNames(upload, { fresh: true, hasTrace: true }))
      evidence.push({ name, lookups: await lookUpKey(operation, name) });
    return evidence;
  }

  #work<T>(step: () => Promise<T>): Promise<T> {
    return this.#workers.run(String(this.#turn++ % WORKERS), async () => {
      if (this.#stopped) throw new Error('the proxy is stopping');
      return step();
    });
  }
}
