import { answeringDevices, type HeldUpParts } from '#catalog';
import {
  type Gateway,
  openPartStore,
  openStored,
  parsePartName,
  type PartStore,
  readManifest,
  splitSegmentName,
  type UploadEnding,
  type UploadName,
} from '#gateway';
import { Core } from '#objects';
import { type ActorContext, pathOf, type Version } from '#protocol';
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
    const lookups = await this.#work(() => lookUpKey({ core: this.#core, txn, trace: untraced }, upload));
    const use = partUseOf(upload.id, lookups, expectsNone);
    if (use.kind === 'unsure') {
      this.#unanswered.set(
        upload.id,
        [...new Set(lookups.flatMap(unansweredDevices))],
        2 * this.timing.sweepEveryMs,
      );
      return 'unsure';
    }
    this.#unanswered.delete(upload.id);
    // A read that found the manifest a moment ago needs time to be counted.
    await sleep(this.context.clock, this.gateway.timing.settleMs / 30, stopping.signal);

    return this.#work(async () => {
      const kept = use.kind === 'current' ? await this.#partsOf(txn, upload, use.version) : new Set();
      const unused: string[] = [];
      for await (const { name } of store.contents(upload.id)) if (!kept.has(name)) unused.push(name);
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

  async #partsOf(
    txn: string,
    { account, container, object }: UploadName,
    version: Version,
  ): Promise<Set<string>> {
    const manifest = await openStored(this.gateway.storeCaller(txn), { account, container, object });
    try {
      if (manifest.info.version !== version) throw new Error('the object has just been replaced');
      const segments = await readManifest(manifest);
      return new Set(
        segments.flatMap((segment) => ('name' in segment ? splitSegmentName(segment.name).object : [])),
      );
    } finally {
      manifest.close();
    }
  }

  #work<T>(step: () => Promise<T>): Promise<T> {
    return this.#workers.run(String(this.#turn++ % WORKERS), async () => {
      if (this.#stopped) throw new Error('the proxy is stopping');
      return step();
    });
  }
}
