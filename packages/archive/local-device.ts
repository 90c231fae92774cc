// One device's folder, as the storage and catalog actors share it. They do all their work on the disk inside `use`,
// which fails unless one and the same disk was there throughout. This class takes disks into service and out of it;
// device-state.ts keeps the result, disk-identity.ts recognises a disk, and disk-prober.ts tries it.
import {
  type DeviceFault,
  type DeviceReport,
  isFault,
  type LevelSource,
  messageOf,
  StoreError,
} from '#protocol';
import type { DeviceId } from '#ring';
import {
  type Cancel,
  type Disk,
  errorCode,
  grouped,
  KeyedLock,
  readFile,
  type Runtime,
  within,
  type WritableFile,
} from '#runtime';
import { LocalDeviceState } from './device-state.js';
import { faultOf, hasRoom } from './disk-health.js';
import { DiskIdentity } from './disk-identity.js';
import { DiskLock } from './disk-lock.js';
import { DiskProber, REPROBE_MS } from './disk-prober.js';
import { LABEL_FILE, TEMP_FOLDER } from './label.js';
import { DiskWatchdog, HUNG_SECONDS } from './watchdog.js';
import { type DiskError, WatchedDisk } from './watched-disk.js';

/** Longer than a writer waits before it asks a handoff, and shorter than it waits in all. */
const STALL_DELAY_MS = 2500;

export interface LocalDeviceSettings {
  id: DeviceId;
  disk: Disk;
  storeId: string;
  /** Takes an empty folder that is no mount point for a missing disk, not for a fresh one. */
  mountCheck: boolean;
  /** Keeps other processes off the disk. */
  lock?: boolean;
  /** The store's feature level, which the disk's label follows. */
  level?: LevelSource;
}

export class LocalDevice {
  readonly id: DeviceId;
  /** Calls to it fail at once while the device is down. */
  readonly disk: WatchedDisk;
  private readonly status: LocalDeviceState;
  /** The same disk for this class's own checks, which go on while the device is down. */
  readonly #ownDisk: WatchedDisk;
  readonly #watchdog: DiskWatchdog;
  readonly #identity: DiskIdentity;
  readonly #diskLock: DiskLock | undefined;
  readonly #prober: DiskProber;
  /** These end the waits for work that the watchdog does not see, such as the catalog's. */
  readonly #interrupts = new Set<(error: Error) => void>();
  readonly #labelLock = new KeyedLock();
  #isLookingForReplacement = false;
  #losses = 0;

  /** Checks whether the same disk is still in the folder. It never fails: a problem makes the device `down`. */
  readonly probe = grouped(() => this.#labelLock.run('', () => this.#checkIdentity()));

  constructor(
    private readonly runtime: Pick<Runtime, 'log' | 'clock'>,
    readonly settings: LocalDeviceSettings,
  ) {
    const status = new LocalDeviceState(runtime, settings.id);
    this.id = settings.id;
    this.status = status;
    this.#watchdog = new DiskWatchdog(runtime.clock, () => this.#hang());
    this.#ownDisk = new WatchedDisk(settings.disk, this.#watchdog, {
      // A probe that has been abandoned would otherwise clean up after itself, and get stuck again.
      refusal: () => (this.#watchdog.hasAbandonedCalls ? status.downError() : undefined),
    });
    this.disk = new WatchedDisk(settings.disk, this.#watchdog, {
      refusal: () => (status.isDown ? status.downError() : undefined),
      onError: (failure) => this.#noteError(failure),
    });
    this.#identity = new DiskIdentity(this.#ownDisk, settings);
    this.#diskLock = settings.lock ? new DiskLock(this.#ownDisk) : undefined;
    this.#prober = new DiskProber(runtime.clock, this.#ownDisk, status, this.#diskLock, (error) =>
      this.#fail(error),
    );
  }

  /** Changes whenever the disk goes or comes. What was opened or cached under another generation is void. */
  get generation(): number {
    return this.status.generation;
  }

  /** How often `noteLoss` was called. What was found out about the disk before a loss may no longer be true. */
  get losses(): number {
    return this.#losses;
  }

  get state(): DeviceReport['state'] {
    return this.status.state;
  }

  get fault(): DeviceFault | null {
    return this.status.fault;
  }

  /** A full disk counts as writable, because it still takes tombstones, metadata and listings. */
  get writable(): boolean {
    return !this.status.isDown && (this.fault === null || this.fault === 'full');
  }

  get isShortOfRoom(): boolean {
    return this.status.isShortOfRoom;
  }

  report(): DeviceReport {
    const { totalBytes, freeBytes } = this.#prober.space;
    return {
      id: this.id,
      state: this.state,
      problem: this.status.problem,
      fault: this.fault ?? undefined,
      reason: this.status.reason,
      shortOfRoom: this.isShortOfRoom || undefined,
      level: this.status.isDown ? undefined : this.#identity.level,
      path: this.disk.root,
      fileSystem: this.#identity.fileSystem,
      totalBytes,
      freeBytes,
    };
  }

  /** The listener is called when `state`, `fault` or `generation` changes. */
  onChange(listener: () => void): Cancel {
    return this.status.onChange(listener);
  }

  /** A writer that is refused before it sends anything can still turn to a handoff. */
  expectWritable(): void {
    const { reason, problem } = this.status;
    if (!this.writable) throw new StoreError('disk-error', `${this.id} (${reason ?? problem})`);
  }

  expectRoom(bytes: number): void {
    if (this.fault === 'full' || !hasRoom(this.#prober.space, bytes))
      throw new StoreError('disk-full', this.id);
  }

  /** Like `expectRoom`, and counts the bytes as used until free space is next measured, within a second. */
  takeRoom(bytes: number): void {
    this.expectRoom(bytes);
    this.#prober.space.freeBytes -= bytes;
  }

  /** Throws if the disk gives nothing at all, not even its label. */
  async expectReadable(): Promise<void> {
    await readFile(this.disk, LABEL_FILE, 1);
  }

  /**
   * Waits a little while an earlier call is stuck. A disk that has just hung still answers from the cache, and
   * writers would choose it; this makes them ask a handoff, and come back only if they cannot do without it.
   */
  async awaitStalledCall(): Promise<void> {
    const stalled = this.#watchdog.stalledCall;
    if (stalled) await within(this.runtime.clock, STALL_DELAY_MS, Promise.allSettled([stalled]));
  }

  /**
   * Runs `work` and vouches that one and the same disk was there before and after it, since open files
   * outlive a pulled disk and a missing one looks empty. Pass `generation` to continue earlier work.
   */
  use<T>(work: () => Promise<T>, generation?: number): Promise<T> {
    return this.#run(work, generation, true);
  }

  /** Like `use`, without the check afterwards. It is for work whose success says nothing of what the disk holds. */
  useUnvouched<T>(work: () => Promise<T>, generation?: number): Promise<T> {
    return this.#run(work, generation, false);
  }

  /** Checks whether a missing disk is back. A disk that fails or hangs is not tried again for each request. */
  async lookIfMissing(): Promise<void> {
    if (!this.status.isDown || this.fault !== null || this.#watchdog.stalledCall) return;
    await within(this.runtime.clock, STALL_DELAY_MS, this.probe());
  }

  /** Creates a file in the temp folder, and the folder too if somebody has cleared it away. */
  async createTempFile(path: string): Promise<WritableFile> {
    const { generation } = this;
    try {
      return await this.disk.create(path);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error;
      // The empty mount point of a disk that has gone lacks the folder too, and must stay empty.
      await this.probe();
      this.status.expect(generation);
      await this.disk.makeFolder(TEMP_FOLDER);
      return this.disk.create(path);
    }
  }

  /** The disk for work that no request waits for, and that must not carry on once the disk has been away. */
  diskOf(generation: number): Disk {
    const refusal = (): Error | undefined =>
      generation === this.generation ? undefined : this.status.downError();
    return new WatchedDisk(this.disk, { watch: (work) => work }, { refusal });
  }

  /**
   * The disk has lost entries and cannot tell which. So it counts as `filling` from now on, and its "not found" proves
   * nothing until repair has refilled it. Call `saveLoss` before the signs of the loss are removed.
   */
  noteLoss(): void {
    this.#losses++;
    this.status.isFilled = false;
    this.status.notify();
  }

  saveLoss(generation: number): Promise<void> {
    return this.#labelLock.run('', async () => {
      await this.#checkIdentity();
      this.status.expect(generation);
      await this.#identity.writeLabel(this.disk, this.status.isFilled);
      await this.#identity.noteLabel();
    });
  }

  /** Records whether the disk of that generation holds all that it should, as found after that many `losses`. */
  setFilled(filled: boolean, generation: number, losses = this.losses): Promise<void> {
    return this.#labelLock.run('', async () => {
      await this.#checkIdentity();
      this.status.expect(generation);
      if (filled === this.status.isFilled || losses !== this.losses) return;
      await this.#identity.writeLabel(this.disk, filled);
      await this.#identity.noteLabel();
      this.status.isFilled = filled && losses === this.losses;
      this.status.notify();
    });
  }

  /** Call it once a second. It notices a disk that came, went, filled up, failed or recovered, and never fails. */
  watch(): Promise<void> {
    return this.check(this.#prober.intervalMs);
  }

  /** Brings the state up to date, with a read and a write unless the last ones are recent enough. It never fails. */
  async check(maxAgeMs: number): Promise<void> {
    await this.probe();
    if (this.status.isDown) return;
    if (this.#identity.mayHaveTempLabel && this.writable)
      await this.#labelLock.run('', () => this.#identity.removeTempLabel());
    if (this.#isLabelBehind) await this.#labelLock.run('', () => this.#raiseLabel());
    await this.#prober.check(maxAgeMs);
  }

  /** Closes every file, and leaves the disk alone until it has been taken out of the folder or is resumed. */
  release(): Promise<void> {
    return this.#labelLock.run('', async () => {
      // Only a known label tells when the disk has gone. A device without one is down, and has no file open.
      if (this.#identity.label === undefined) return;
      this.status.goDown('released', 'it was released, and can be unmounted');
      await this.#closeFiles();
    });
  }

  /** Takes the disk that is in the folder into service, whatever it did before. */
  async resume(): Promise<void> {
    this.#identity.forgetMountPoint();
    this.#prober.health.forgetErrors();
    if (this.fault === 'released') this.status.goDown(null, 'it is being resumed');
    await this.check(0);
  }

  /** Gives up the disk's lock, which a process would keep if a thread stuck in another disk kept it from ending. */
  close(): Promise<void> {
    this.status.fault = 'released';
    this.status.problem = 'its process is stopping';
    return this.#closeFiles();
  }

  get #isLabelBehind(): boolean {
    return this.writable && this.#identity.level < this.#identity.dueLevel;
  }

  /** A disk that does not take the new label goes on serving, and the next check tries again. */
  async #raiseLabel(): Promise<void> {
    await this.#checkIdentity();
    if (!this.#isLabelBehind) return;
    try {
      await this.#identity.writeLabel(this.disk, this.status.isFilled);
      await this.#identity.noteLabel();
    } catch (error) {
      this.runtime.log.debug({ device: this.id, reason: messageOf(error) }, 'cannot raise the label');
    }
  }

  async #run<T>(work: () => Promise<T>, generation: number | undefined, vouches: boolean): Promise<T> {
    if (this.status.isDown) await this.lookIfMissing();
    const began = generation ?? this.generation;
    this.status.expect(began);
    const result = await this.#interruptible(work()).catch(async (error: unknown) => {
      if (faultOf(error)) this.#probeSoon();
      if (began === this.generation) await this.probe();
      this.status.expect(began);
      throw this.#asFault(error);
    });
    if (vouches) await this.probe();
    this.status.expect(began);
    return result;
  }

  #interruptible<T>(work: Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const forget = (): boolean => this.#interrupts.delete(reject);
      this.#interrupts.add(reject);
      work.then(forget, forget);
      work.then(resolve, reject);
    });
  }

  #asFault(error: unknown): unknown {
    const code = isFault(error) ? undefined : errorCode(error);
    if (code === undefined) return error;
    return new StoreError(
      faultOf(error) === 'full' ? 'disk-full' : 'disk-error',
      `${this.id} (${code})`,
      error,
    );
  }

  #noteError(failure: DiskError): void {
    if (!faultOf(failure.error)) return;
    this.#prober.health.noteError(failure);
    this.status.setDiagnosis(this.#prober.diagnosis);
    this.#probeSoon();
  }

  #probeSoon(): void {
    if (this.#prober.isProbeDue) return;
    this.#prober.isProbeDue = true;
    // The first error after a quiet spell is looked into at once, and a run of them once a second.
    if (this.fault === null) void this.check(REPROBE_MS);
  }

  async #checkIdentity(): Promise<void> {
    if (this.#watchdog.hasAbandonedCalls) return this.#lookForReplacement();
    const { status } = this;
    let { generation } = this;
    try {
      const isUnchanged = await this.#identity.isUnchanged();
      if (!status.isDown || this.fault === 'released') {
        if (isUnchanged) return;
        // The disk has been exchanged, and the new one is not to blame for the errors of the old.
        this.#prober.health.forgetErrors();
      }
      await this.#closeFiles();
      ({ generation } = this);
      await this.#mount();
      if (generation === this.generation) status.comeUp(this.#prober.diagnosis);
    } catch (error) {
      if (generation === this.generation) this.#fail(error);
    }
  }

  async #mount(): Promise<void> {
    const isFilled = await this.#identity.inspect((hasLabel) => this.#prober.probeNewDisk(hasLabel));
    this.#prober.space = await this.#ownDisk.space();
    this.status.isFilled = isFilled;
    await this.#identity.noteLabel();
  }

  /** A hung disk may still carry out the calls that are stuck in it, so it stays down until they end or it is gone. */
  #lookForReplacement(): void {
    if (this.#isLookingForReplacement) return;
    this.#isLookingForReplacement = true;
    const { root } = this.#identity;
    void this.settings.disk
      .stat('')
      .then((found) => {
        if (root !== undefined && found?.identity !== root) this.#watchdog.forgetAbandoned();
      })
      .catch(() => undefined)
      .finally(() => (this.#isLookingForReplacement = false));
  }

  async #closeFiles(): Promise<void> {
    this.#diskLock?.forget();
    await Promise.all([this.disk.closeAll(), this.#ownDisk.closeAll()]);
  }

  #hang(): void {
    this.status.goDown('hung', `a call to it has not returned for ${HUNG_SECONDS} s`);
    void this.#closeFiles();
    const error = this.status.downError();
    this.#watchdog.abandonAll(error);
    for (const interrupt of this.#interrupts) interrupt(error);
    this.#interrupts.clear();
  }

  #fail(error: unknown): void {
    // The watchdog has abandoned this call, and has already said why the device is down.
    if (isFault(error, 'device-down')) return;
    this.#identity.label = undefined;
    this.status.goDown(faultOf(error) ?? null, messageOf(error));
    void this.#closeFiles();
  }
}
