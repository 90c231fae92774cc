// Finds the buckets that are due for a pass, and gives them turns, so that a large one does not hold up the others. Only
// the proxy with the lowest address works. Two that work at once, while the bus is split, do no harm.
import { type ContainerName, isHidden } from '#catalog';
import { labelOf } from '#catalog/merge';
import { allContainers, type Gateway, type GatewayCaller, readSettings, settingOf } from '#gateway';
import { DAY_MS } from '#lifecycle';
import { type ActorContext, asBackground, backgroundTxn, isFault, messageOf } from '#protocol';
import { BoundedCache, type Cancel, type Service, sleep } from '#runtime';
import { DEFAULT_TUNING, type Feature, hasFeature, type Live, type Tuning } from '#settings';
import { COSTS, RulePace } from './pace.js';
import { BucketPass, PAGE_ROWS } from './pass.js';
import { firstPosition, isPassDue, readPosition, savePosition } from './position.js';

const LIFECYCLE: Feature = { name: 'A lifecycle rule', level: 2 };
/** Further buckets wait for a later scan. */
const MAX_QUEUED = 1000;

export interface RuleTiming {
  /** The length of the days that rules count in. */
  dayMs: number;
  /** The wait before the first scan, and between two looks at whose turn it is to work. */
  idleMs: number;
  /** How often all buckets are scanned for those that are due. */
  scanEveryMs: number;
  /** A turn ends with the first page after this long. The pass then saves its position. */
  turnMs: number;
  /** The versions or uploads in one page. */
  pageRows: number;
  /** A pass that had to postpone something is repeated this long after it began. */
  retryMs: number;
}

const DEFAULT_RULE_TIMING: RuleTiming = {
  dayMs: DAY_MS,
  idleMs: 60_000,
  scanEveryMs: 600_000,
  turnMs: 10_000,
  pageRows: PAGE_ROWS,
  retryMs: 7_200_000,
};

interface QueuedBucket {
  bucket: ContainerName;
  /** An operator waits for a pass with a higher number than this. */
  wantedAfter?: number;
  pass?: BucketPass;
}

/** The address of the proxy that carries out the rules. */
export function workingProxy({ directory }: ActorContext): string | undefined {
  return directory
    .members('proxy')
    .map(({ beat }) => beat.address)
    .sort()[0];
}

class RuleWorker implements Service {
  /** In the order of their next turns. */
  readonly #queue = new Map<string, QueuedBucket>();
  /** By bucket: why its last turn failed. */
  readonly #obstacles = new BoundedCache<string, string>(MAX_QUEUED);
  readonly #stopping = new AbortController();
  readonly #pace: RulePace;
  readonly #stopServing: Cancel;
  readonly #running: Promise<void>;
  #waking = new AbortController();

  constructor(
    private readonly context: ActorContext,
    private readonly gateway: Gateway,
    tuning: Live<Tuning>,
    private readonly timing: RuleTiming,
  ) {
    this.#pace = new RulePace(context.clock, tuning, this.#stopping.signal);
    this.#stopServing = context.peer.serve({
      'lifecycle.pass': ({ account, container, after }) => {
        const queued = this.#enqueue({ account, container });
        if (queued) queued.wantedAfter = Math.max(queued.wantedAfter ?? 0, after);
        this.#waking.abort();
        return { obstacle: this.#obstacles.get(labelOf({ account, container })) ?? null };
      },
    });
    this.#running = this.#run();
  }

  stop(): Promise<void> {
    this.#stopServing();
    this.#stopping.abort();
    this.#waking.abort();
    return this.#running;
  }

  get #isChosen(): boolean {
    const { address } = this.context.peer;
    return address <= (workingProxy(this.context) ?? address) && hasFeature(this.context, LIFECYCLE);
  }

  async #run(): Promise<void> {
    const { clock } = this.context;
    const { idleMs, scanEveryMs } = this.timing;
    let scanAt = clock.elapsed() + idleMs;
    while (!this.#stopping.signal.aborted) {
      if (!this.#isChosen) this.#queue.clear();
      else if (clock.elapsed() >= scanAt) {
        const isWhole = await this.#scan().then(
          () => true,
          (err: unknown) => this.#report(err),
        );
        scanAt = clock.elapsed() + (isWhole ? scanEveryMs : idleMs);
      }
      const [next] = this.#queue.values();
      if (next) await this.#giveTurn(next);
      else if (!this.#stopping.signal.aborted)
        await sleep(clock, idleMs, (this.#waking = new AbortController()).signal);
    }
  }

  #newCaller(): GatewayCaller {
    return this.gateway.storeCaller(backgroundTxn(this.context.random));
  }

  #enqueue(bucket: ContainerName): QueuedBucket | undefined {
    const label = labelOf(bucket);
    if (!this.#queue.has(label) && this.#queue.size < MAX_QUEUED) this.#queue.set(label, { bucket });
    return this.#queue.get(label);
  }

  /** The headers here only say where to look. A pass reads the settings itself. */
  async #scan(): Promise<void> {
    const caller = this.#newCaller();
    for await (const { name, info } of allContainers(caller)) {
      this.#stopping.signal.throwIfAborted();
      const rules = settingOf(info, 'lifecycle');
      if (isHidden(name) || !(rules ?? settingOf(info, 'versioning')) || this.#queue.has(labelOf(name)))
        continue;
      await this.#pace.spend(COSTS.lookup);
      // A bucket whose position cannot be read gets a turn, which reports the fault.
      const last = await readPosition(caller, name).catch(() => undefined);
      if (last?.stage !== 'done' || isPassDue(last, this.context.clock.now(), rules, this.timing))
        this.#enqueue(name);
    }
  }

  /** The pass to go on with, or a new one. Undefined if there is nothing to do. */
  async #passFor(
    caller: GatewayCaller,
    { bucket, wantedAfter = -1, pass }: QueuedBucket,
  ): Promise<BucketPass | undefined> {
    if (pass && pass.position.number > wantedAfter) return pass;
    const now = this.context.clock.now();
    const { lifecycle: rules } = await readSettings(caller, 'apus:Maintain', bucket);
    const last = await readPosition(caller, bucket);
    const isOver = last?.stage === 'done';
    const goesOn = last && last.number > wantedAfter && !(isOver && isPassDue(last, now, rules, this.timing));
    if (goesOn && isOver) return undefined;
    const position = goesOn ? last : firstPosition(Math.max(last?.number ?? 0, wantedAfter) + 1, now, rules);
    return new BucketPass(this.context, caller, bucket, position, {
      ...this.timing,
      pace: this.#pace,
    });
  }

  async #giveTurn(queued: QueuedBucket): Promise<void> {
    const label = labelOf(queued.bucket);
    const hasMore = await this.#turn(queued).then(
      (more) => {
        this.#obstacles.delete(label);
        return more;
      },
      (err: unknown) => {
        this.#obstacles.set(label, messageOf(err));
        return this.#report(err, queued.bucket);
      },
    );
    this.#queue.delete(label);
    if (hasMore) this.#queue.set(label, queued);
  }

  /** Says whether the bucket needs another turn. */
  async #turn(queued: QueuedBucket): Promise<boolean> {
    const { clock, log, tracer } = this.context;
    const caller = this.#newCaller();
    const pass = (queued.pass = await this.#passFor(caller, queued));
    if (!pass) return false;
    const endsAt = clock.elapsed() + this.timing.turnMs;
    try {
      do await pass.step();
      while (!pass.isDone && clock.elapsed() < endsAt && this.#isChosen);
    } finally {
      await savePosition(caller, queued.bucket, pass.position);
    }
    if (!pass.isDone) return true;
    const { number, tally } = pass.position;
    tracer.count?.('lifecycle_passes', 'finished', 1);
    log.info({ ...queued.bucket, pass: number, ...tally }, 'a lifecycle pass has finished');
    return false;
  }

  #report(err: unknown, bucket?: ContainerName): false {
    const { log, tracer } = this.context;
    if (this.#stopping.signal.aborted || isFault(err, 'no-container')) return false;
    tracer.count?.('lifecycle_passes', 'interrupted', 1);
    log[isFault(err) ? 'warn' : 'error'](
      { ...bucket, err },
      'lifecycle was interrupted, and will go on later',
    );
    return false;
  }
}

/**
 * Carries out the buckets' lifecycle rules, and settles the keys of buckets with versions. Its process must have the
 * role `proxy`, and run the part clean-up on the same `gateway`, which frees the parts of what is deleted here.
 */
export function startLifecycleRules(
  context: ActorContext,
  gateway: Gateway,
  tuning: Live<Tuning> = DEFAULT_TUNING,
  timing: Partial<RuleTiming> = {},
): Service {
  return new RuleWorker(asBackground(context), gateway, tuning, { ...DEFAULT_RULE_TIMING, ...timing });
}
