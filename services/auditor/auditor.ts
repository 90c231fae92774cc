// One auditor's timetable. Auditors share the devices among themselves, and each starts the passes that are due on its
// own. An auditor keeps no state: the devices hold the bookmarks.
import { answeringDevices } from '#catalog';
import { Core } from '#objects';
import { type ActorContext, type AuditPass, isFault, type RunningAudit } from '#protocol';
import type { DeviceId } from '#ring';
import { type Cancel, every, type Service } from '#runtime';
import type { Tuning } from '#settings';
import { LossAlarms } from './loss-alarms.js';
import { expireStep, hasExpiries } from './expire.js';
import { type AuditReport, auditStore } from './full-audit.js';
import { type AuditorDeps, type Job, newTxn, NO_FINDINGS } from './job.js';
import { FULL_SPEED, isPaused, type Rates, rowRatesOf } from './pace.js';
import { type PassPlan, runPass } from './pass.js';
import { rebuildCatalog } from './rebuild.js';
import { Replacements } from './replacements.js';
import { checkRows } from './rows.js';
import { auditorOf, overdueMs } from './schedule.js';
import { relist, scrub } from './walk.js';

export interface AuditorSettings {
  tuning: {
    readonly current: Rates & Pick<Tuning, 'auditScrubHours' | 'auditListingHours' | 'reclaimSeconds'>;
  };
  /** How often each device is asked for expired objects. Every fourth time, its other duties are looked at. */
  tickMs: number;
  /** How long a new device is left alone. */
  firstPassAfterMs: number;
  /** For this share of its period after it falls due, a pass goes gently, which is fast enough for a small store. */
  gentleShare: number;
}

const TICKS_PER_ROUND = 4;
const HOUR_MS = 3_600_000;
const GENTLE_SLOWDOWN = 10;
/** Clients wait for a rebuild, so one that was held up is tried again soon. */
const REBUILD_PAUSE_MS = 10_000;
const SAMPLE = { files: 4, bytes: 0 };
const EXPIRY_RATES: Rates = { ...FULL_SPEED, auditFilesPerSecond: 200 };

export class Auditor implements Service {
  readonly #core: Core;
  readonly #replacements: Replacements;
  readonly #alarms: LossAlarms;
  readonly #running = new Map<string, Promise<void>>();
  /** The running passes that have a title. */
  readonly #passes = new Set<RunningAudit>();
  readonly #stopping = new AbortController();
  readonly #subscriptions: Cancel[];
  #ticks = 0;
  /** The earliest time for another try at rebuilding the catalog, on `clock.elapsed()`. */
  #rebuildAt = 0;

  constructor(
    private readonly context: ActorContext,
    private readonly deps: AuditorDeps,
    private readonly settings: AuditorSettings,
  ) {
    this.#core = new Core(context);
    this.#replacements = new Replacements(context);
    this.#alarms = new LossAlarms(context);
    this.#subscriptions = [
      context.directory.onBeat((beat) => this.#replacements.hear(beat)),
      context.peer.serve({ 'audit.activity': () => ({ passes: [...this.#passes] }) }),
      every(context.clock, settings.tickMs, () => this.#tick()),
      context.peer.listen('listings.lost', () => {
        for (const device of this.#devices())
          this.#start('relist', device, (job) =>
            this.#pass(job, { title: 'relist', step: relist }, FULL_SPEED),
          );
      }),
    ];
  }

  /** One full pass over every device, at full speed. */
  audit(): Promise<AuditReport> {
    return auditStore(this.context, this.deps);
  }

  async stop(): Promise<void> {
    for (const cancel of this.#subscriptions) cancel();
    this.#stopping.abort();
    await Promise.all(this.#running.values());
  }

  #has(device: DeviceId): boolean {
    const { directory, peer } = this.context;
    const auditors = [peer.address, ...directory.members('auditor').map(({ beat }) => beat.address)];
    return auditorOf(device, auditors) === peer.address;
  }

  #devices(): DeviceId[] {
    return answeringDevices(this.context).filter((id) => this.#has(id));
  }

  #tick(): void {
    const devices = this.#devices();
    this.#start('expire', '', async (job) => {
      const due = await Promise.all(devices.map((device) => hasExpiries({ ...job, device })));
      // The devices take turns, or each of an object's devices would have it deleted.
      for (const device of devices.filter((_, at) => due[at]))
        await this.#guarded({ ...job, device }, (own) =>
          this.#pass(own, { step: expireStep(false) }, EXPIRY_RATES),
        );
    });
    this.#seekLosses(devices);
    // One auditor rebuilds the catalog for all devices: the one that would be given a device with an empty name.
    if (this.#has('') && this.context.clock.elapsed() >= this.#rebuildAt)
      this.#start('rebuild', '', (job) => this.#rebuild(job));
    if (++this.#ticks % TICKS_PER_ROUND !== 0) return;
    for (const device of devices) this.#start('round', device, (job) => this.#round(job));
    if (!isPaused(this.settings.tuning.current))
      this.#start('sample', '', (job) => this.#sample(job, devices));
  }

  async #rebuild(job: Job): Promise<void> {
    const { clock, log } = this.context;
    const { signal } = this.#stopping;
    const began = clock.elapsed();
    await rebuildCatalog(job, signal).catch((error: unknown) => {
      this.#rebuildAt = clock.elapsed() + Math.max(REBUILD_PAUSE_MS, clock.elapsed() - began);
      if (!isFault(error)) throw error;
      if (!signal.aborted) log.warn({ reason: error.message }, 'lost listings cannot be rebuilt yet');
    });
  }

  #seekLosses(own: readonly DeviceId[]): void {
    const { topology, directory } = this.context;
    const alarms = this.#alarms;
    if (this.#replacements.takeAlarm()) alarms.raise();
    // Other auditors' devices get the alarm too, since those auditors may have started too late to notice the loss.
    for (const { id } of topology.current.devices)
      if (alarms.isUntold(id) && ['good', 'slow'].includes(directory.liveness(id)))
        this.#start('alarm', id, (job) => alarms.tell(job));
    const due = own.filter((device) => alarms.isDue(device));
    if (due.length === 0 || this.#replacements.areUnderWay) return;
    for (const device of due)
      this.#start('losses', device, (job) =>
        alarms.search(job, () => this.#pass(job, { title: 'rows', step: checkRows }, FULL_SPEED)),
      );
  }

  async #round(job: Job): Promise<void> {
    const { context, device, txn } = job;
    const { tuning, firstPassAfterMs, gentleShare } = this.settings;
    const bookmarks = await context.callDevice(device, 'audit.bookmarks', { device }, { txn });
    this.#alarms.learn(device, bookmarks.alarm);
    if (isPaused(tuning.current)) return;
    const begin = (
      pass: AuditPass,
      hours: number,
      work: (own: Job, plan: Partial<PassPlan>) => Promise<unknown>,
    ): void => {
      const overdue = overdueMs(bookmarks, pass, hours * HOUR_MS, firstPassAfterMs);
      const from = bookmarks.passes[pass].cursor ?? (overdue >= 0 ? '' : undefined);
      if (from === undefined) return;
      const dueAt = context.clock.elapsed() - Math.max(0, overdue);
      const slowdown = (): number =>
        context.clock.elapsed() - dueAt < gentleShare * hours * HOUR_MS ? GENTLE_SLOWDOWN : 1;
      this.#start(pass, device, (own) => work(own, { title: pass, bookmark: pass, from, slowdown }));
    };
    begin('rows', tuning.current.auditListingHours, (own, plan) =>
      this.#pass(own, { ...plan, step: checkRows }, () => rowRatesOf(tuning.current)),
    );
    begin('scrub', tuning.current.auditScrubHours, async (own, plan) => {
      await this.#pass(own, { ...plan, step: scrub });
      await this.#pass(own, { step: expireStep(true) }, EXPIRY_RATES);
    });

    await context.callDevice(device, 'audit.retry', { device }, { txn });
  }

  /**
   * Compares a few random files with the listings. A catalog that was restored from an old backup looks whole, and
   * only the archives can show that it is not.
   */
  async #sample(job: Job, devices: readonly DeviceId[]): Promise<void> {
    const { context, tally } = job;
    const first = Math.floor(context.random.fraction() * devices.length);
    for (const device of [...devices.slice(first), ...devices.slice(0, first)]) {
      await this.#guarded({ ...job, device }, (own) => scrub(own, null, SAMPLE));
      if (tally.rows > 0 || this.#stopping.signal.aborted) break;
    }
    if (tally.relisted > tally.rows / 2) context.peer.announce('listings.lost', {});
  }

  /** Runs a pass, and says whether it came to its end. */
  async #pass(job: Job, plan: Omit<PassPlan, 'rates'>, given?: Rates | (() => Rates)): Promise<boolean> {
    const { signal } = this.#stopping;
    if (signal.aborted) return false;
    const rates = typeof given === 'function' ? given : (): Rates => given ?? this.settings.tuning.current;
    const running = { device: job.device, pass: plan.title ?? '', done: 0 };
    if (plan.title) this.#passes.add(running);
    const goOn = (): boolean => this.#has(job.device);
    const onProgress = (done: number): void => void (running.done = done);
    const complete = await runPass(job, { ...plan, rates, signal, goOn, onProgress }).finally(() =>
      this.#passes.delete(running),
    );
    if (complete && plan.title)
      this.context.log.info(
        { device: job.device, pass: plan.title, ...job.tally },
        'an audit pass is complete',
      );
    return complete;
  }

  /** Starts a duty for a device, unless that duty is running for it already. */
  #start(duty: string, device: DeviceId, work: (job: Job) => Promise<unknown>): void {
    const { context, deps } = this;
    const key = `${duty} ${device}`;
    if (this.#running.has(key) || this.#stopping.signal.aborted) return;
    const txn = newTxn(context);
    const job = { ...deps, context, core: this.#core, txn, device, tally: { ...NO_FINDINGS } };
    this.#running.set(
      key,
      this.#guarded(job, work).finally(() => this.#running.delete(key)),
    );
  }

  async #guarded(job: Job, work: (job: Job) => Promise<unknown>): Promise<void> {
    const { device, context } = job;
    await work(job).catch((error: unknown) => {
      if (isFault(error)) context.log.debug({ device, reason: error.message }, 'an audit will go on later');
      else context.log.error({ device, err: error }, 'an audit failed');
    });
  }
}
