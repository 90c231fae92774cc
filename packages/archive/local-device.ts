// One device's folder: whether a disk is there, whether it is still the same one, and whether it works.
// The storage and catalog actors share it, and do all their work on the disk inside `use`.
import { type DeviceFault, type DeviceReport, isFault, messageOf, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import {
  type Cancel,
  type Disk,
  type DiskSpace,
  errorCode,
  fileSystemOf,
  grouped,
  KeyedLock,
  type Runtime,
  within,
  type WritableFile,
} from '#runtime';
import { DiskHealth, faultOf, hasRoom } from './disk-health.js';
import {
  diskWentAway,
  inspectFolder,
  isSameDisk,
  LABEL_DRAFT,
  LABEL_FILE,
  TEMP_FOLDER,
  writeLabel,
} from './label.js';
import { HUNG_SECONDS, DiskWatchdog } from './watchdog.js';
import { type DiskError, WatchedDisk } from './watched-disk.js';

export const LOCK_FILE = 'apus-lock';
export const PROBE_EVERY_MS = 10_000;
/** After an error, and while something is wrong, so that a recovery shows soon. */
const REPROBE_MS = 1000;
/** Longer than a writer waits before it asks a handoff, and shorter than it waits in all. */
const STALL_DELAY_MS = 2500;
/** A disk that was full stays short of room for so long, since the first few deletes free only a little. */
const SHORT_OF_ROOM_MS = 600_000;

export interface LocalDeviceSettings {
  id: DeviceId;
  disk: Disk;
  storeId: string;
  /** An empty folder that is no mount point is a missing disk, not a fresh one. */
  mountCheck: boolean;
  /** Keeps other processes off the disk, whichever DIR, bus or name for the device they have. */
  lock?: boolean;
}

export class LocalDevice {
  readonly id: DeviceId;
  /** Its calls fail at once while the device is down. */
  readonly disk: WatchedDisk;
  /** Changes whenever the disk goes or comes. What was opened or cached under another generation is void. */
  generation = 0;
  fault: DeviceFault | null = null;
  space: DiskSpace = { totalBytes: 0, freeBytes: 0, freeInodes: 0 };
  /** The same disk for the volume's own use, which goes on while the device is down. */
  readonly #own: WatchedDisk;
  readonly #watchdog: DiskWatchdog;
  readonly #health: DiskHealth;
  readonly #listeners = new Set<() => void>();
  /** Ends the waits for work that the watchdog does not see, such as the catalog's. */
  readonly #interrupts = new Set<(error: Error) => void>();
  readonly #labelLock = new KeyedLock();
  #identities: { root?: string; label?: string } = {};
  /** Why it is down. */
  #problem: string | null = 'it has not been looked at yet';
  #reason: string | undefined;
  #filled = false;
  /** Gives whether the lock is held. */
  #locking: Promise<boolean> | undefined;
  #wasMountPoint = false;
  #isLookingForReplacement = false;
  #probedAt = -Infinity;
  #isProbeDue = false;
  #mayHaveLabelDraft = false;
  #fullAt = -Infinity;

  /** Looks whether the same disk is still in the folder. It never fails: a problem makes the device `down`. */
  readonly probe = grouped(() => this.#labelLock.run('', () => this.#look()));
  readonly #check = grouped(() => this.#probeDisk());

  constructor(
    private readonly runtime: Pick<Runtime, 'log' | 'clock'>,
    readonly settings: LocalDeviceSettings,
  ) {
    this.id = settings.id;
    this.#watchdog = new DiskWatchdog(runtime.clock, () => this.#hang());
    this.#own = new WatchedDisk(settings.disk, this.#watchdog, {
      // A probe that has been let go would otherwise clean up after itself, and get stuck again.
      refusal: () => (this.#watchdog.hasAbandonedCalls ? this.#down() : undefined),
    });
    this.#health = new DiskHealth(runtime.clock, this.#own);
    this.disk = new WatchedDisk(settings.disk, this.#watchdog, {
      refusal: () => (this.#problem === null ? undefined : this.#down()),
      onError: (failure) => this.#noteError(failure),
    });
  }

  get state(): DeviceReport['state'] {
    if (this.#problem !== null) return 'down';
    return this.#filled ? 'up' : 'filling';
  }

  /** A full disk still takes tombstones, metadata and listings. */
  get writable(): boolean {
    return this.state !== 'down' && (this.fault === null || this.fault === 'full');
  }

  get isShortOfRoom(): boolean {
    return this.runtime.clock.elapsed() - this.#fullAt < SHORT_OF_ROOM_MS;
  }

  report(): DeviceReport {
    const { totalBytes, freeBytes } = this.space;
    const { label: identity } = this.#identities;
    return {
      id: this.id,
      state: this.state,
      problem: this.#problem,
      fault: this.fault ?? undefined,
      reason: this.#reason,
      shortOfRoom: this.isShortOfRoom || undefined,
      path: this.disk.root,
      fileSystem: identity && fileSystemOf({ identity }),
      totalBytes,
      freeBytes,
    };
  }

  /** Called when `state`, `fault` or `generation` changes. */
  onChange(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** A writer that is refused before it sends anything can still take a handoff. */
  expectWritable(): void {
    if (!this.writable) throw new StoreError('disk-error', `${this.id} (${this.#reason ?? this.#problem})`);
  }

  expectRoom(bytes: number): void {
    if (this.fault === 'full' || !hasRoom(this.space, bytes)) throw new StoreError('disk-full', this.id);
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

  /** Like `use`, without the look afterwards: for work whose success says nothing of what the disk holds. */
  useUnvouched<T>(work: () => Promise<T>, generation?: number): Promise<T> {
    return this.#run(work, generation, false);
  }

  /** Looks whether a missing disk is back. A disk that fails or hangs is not tried for each request. */
  async lookIfMissing(): Promise<void> {
    if (this.state !== 'down' || this.fault !== null || this.#watchdog.stalledCall) return;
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
      this.#expect(generation);
      await this.disk.makeFolder(TEMP_FOLDER);
      return this.disk.create(path);
    }
  }

  /** Records whether the disk of that generation holds all that it should. */
  setFilled(filled: boolean, generation: number): Promise<void> {
    return this.#labelLock.run('', async () => {
      await this.#look();
      this.#expect(generation);
      if (filled === this.#filled) return;
      const label = { store: this.settings.storeId, device: this.id, filled };
      await writeLabel(this.disk, label, this.#identities.root);
      await this.#noteLabel();
      this.#filled = filled;
      this.#notify();
    });
  }

  /** Once a second: notices a disk that came, went, filled up, failed or recovered. Never fails. */
  watch(): Promise<void> {
    return this.check(this.#isProbeDue || this.fault !== null ? REPROBE_MS : PROBE_EVERY_MS);
  }

  /** Brings the state up to date, with a read and a write unless the last ones are recent enough. Never fails. */
  async check(maxAgeMs: number): Promise<void> {
    await this.probe();
    if (this.state === 'down') return;
    if (this.#mayHaveLabelDraft && this.writable)
      await this.#labelLock.run('', () => this.#removeLabelDraft());
    if (this.runtime.clock.elapsed() - this.#probedAt >= maxAgeMs) return this.#check();
    await this.#measure();
    this.#diagnose();
  }

  /** Closes every file, and leaves the disk alone until it has been taken out of the folder or is resumed. */
  release(): Promise<void> {
    return this.#labelLock.run('', async () => {
      // Only a known label tells when the disk has gone. A device without one is down, and has no file open.
      if (this.#identities.label === undefined) return;
      this.#goDown('released', 'it was released, and can be unmounted');
      await this.#closeFiles();
    });
  }

  /** Takes the disk that is in the folder into service, whatever it did before. */
  async resume(): Promise<void> {
    this.#wasMountPoint = false;
    this.#health.pardon();
    if (this.fault === 'released') this.#goDown(null, 'it is being resumed');
    await this.check(0);
  }

  /** Gives up the lock. A process cannot end while a thread is stuck in some other disk, and would keep it. */
  close(): Promise<void> {
    [this.fault, this.#problem] = ['released', 'its process is stopping'];
    return this.#closeFiles();
  }

  async #run<T>(work: () => Promise<T>, generation: number | undefined, vouches: boolean): Promise<T> {
    if (this.state === 'down') await this.lookIfMissing();
    const began = generation ?? this.generation;
    this.#expect(began);
    const result = await this.#interruptible(work()).catch(async (error: unknown) => {
      if (faultOf(error)) this.#probeSoon();
      if (began === this.generation) await this.probe();
      this.#expect(began);
      throw this.#asFault(error);
    });
    if (vouches) await this.probe();
    this.#expect(began);
    return result;
  }

  #interruptible<T>(work: Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#interrupts.add(reject);
      work.then(
        (result) => (this.#interrupts.delete(reject), resolve(result)),
        (error: unknown) => (this.#interrupts.delete(reject), reject(error)),
      );
    });
  }

  #down(): StoreError {
    return new StoreError('device-down', `${this.id} (${this.#problem ?? 'it was taken away meanwhile'})`);
  }

  #expect(generation: number): void {
    if (this.#problem !== null || generation !== this.generation) throw this.#down();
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
    this.#health.noteError(failure);
    this.#diagnose();
    this.#probeSoon();
  }

  #probeSoon(): void {
    if (this.#isProbeDue) return;
    this.#isProbeDue = true;
    // The first error after a quiet spell is looked into at once, and a run of them once a second.
    if (this.fault === null) void this.check(REPROBE_MS);
  }

  async #probeDisk(): Promise<void> {
    const { generation } = this;
    if (this.state === 'down') return;
    this.#probedAt = this.runtime.clock.elapsed();
    this.#isProbeDue = false;
    try {
      await this.#health.probeRead();
      if (generation === this.generation) await this.#probeWrites();
    } catch (error) {
      const isVerdict = !errorCode(error) || faultOf(error) === 'failing';
      if (generation === this.generation && isVerdict) this.#fail(error);
    }
    this.#diagnose();
  }

  async #probeWrites(): Promise<void> {
    const locking = this.settings.lock ? (this.#locking ??= this.#lock()) : undefined;
    // A disk that cannot hold the lock is served without it, and locked before it is next found writable.
    if (!(await locking) && this.#locking === locking) this.#locking = undefined;
    await this.#health.probeWrite();
    await this.#measure();
  }

  async #lock(): Promise<boolean> {
    try {
      if (await this.#own.lock(LOCK_FILE)) return true;
    } catch (error) {
      // A lock file of another user may well be held by that user's process.
      if (faultOf(error) && errorCode(error) !== 'EACCES') return false;
      throw isFault(error) ? error : new Error(`it cannot be locked (${messageOf(error)})`, { cause: error });
    }
    throw new Error('another process has locked it');
  }

  async #measure(): Promise<void> {
    this.space = await this.#own.space().catch(() => this.space);
  }

  async #look(): Promise<void> {
    if (this.#watchdog.hasAbandonedCalls) return this.#lookForReplacement();
    let { generation } = this;
    try {
      const { label } = this.#identities;
      if (label !== undefined && label === (await this.#own.stat(LABEL_FILE))?.identity) {
        if (this.state !== 'down' || this.fault === 'released') return;
      }
      if (this.state !== 'down' || this.fault === 'released') this.#health.pardon();
      await this.#closeFiles();
      ({ generation } = this);
      await this.#mount();
      if (generation === this.generation) this.#comeUp();
    } catch (error) {
      if (generation === this.generation) this.#fail(error);
    }
  }

  /** A hung disk may still carry out the calls that are stuck in it, so it stays down until they have ended. */
  #lookForReplacement(): void {
    if (this.#isLookingForReplacement) return;
    this.#isLookingForReplacement = true;
    const { root } = this.#identities;
    void this.settings.disk
      .stat('')
      .then(
        (found) => root !== undefined && found?.identity !== root && this.#watchdog.forgetAbandoned(),
        () => undefined,
      )
      .finally(() => (this.#isLookingForReplacement = false));
  }

  async #mount(): Promise<void> {
    const { id, storeId, mountCheck } = this.settings;
    const disk = this.#own;
    this.#identities = {};
    const root = await disk.stat('');
    if (!root?.isFolder) throw new Error('its folder is missing');
    this.#identities.root = root.identity;
    const isMountPoint = await disk.isMountPoint();
    // Even without the check, a disk that is unmounted must not be rebuilt on the file system below it.
    const label = await inspectFolder(disk, storeId, isMountPoint || !(mountCheck || this.#wasMountPoint));
    this.#wasMountPoint = isMountPoint;
    if (label) await this.#health.probeRead();
    this.#probedAt = this.runtime.clock.elapsed();
    await this.#probeWrites();
    // Another device's disk keeps its archives, which repair sends home, but it is empty of ours.
    if (label?.device !== id)
      await writeLabel(disk, { store: storeId, device: id, filled: false }, root.identity);
    // A read-only disk needs neither of these.
    await Promise.allSettled([disk.makeFolder(TEMP_FOLDER), this.#removeLabelDraft()]);
    this.space = await disk.space();
    this.#filled = label?.device === id && label.filled;
    await this.#noteLabel();
  }

  /** A crash may have left one. A disk that refuses is asked again once it takes writes. */
  async #removeLabelDraft(): Promise<void> {
    this.#mayHaveLabelDraft = await this.#own.remove(LABEL_DRAFT).then(
      () => false,
      () => true,
    );
  }

  /** From now on the label stands for all that was found out about the disk, so it must be that disk's. */
  async #noteLabel(): Promise<void> {
    const label = await this.#own.stat(LABEL_FILE);
    if (!(await isSameDisk(this.#own, this.#identities.root ?? ''))) throw diskWentAway();
    this.#identities.label = label?.identity;
  }

  async #closeFiles(): Promise<void> {
    this.#locking = undefined;
    await Promise.all([this.disk.closeAll(), this.#own.closeAll()]);
  }

  #hang(): void {
    this.#goDown('hung', `a call to it has not returned for ${HUNG_SECONDS} s`);
    void this.#closeFiles();
    const error = this.#down();
    this.#watchdog.abandonAll(error);
    for (const interrupt of this.#interrupts) interrupt(error);
    this.#interrupts.clear();
  }

  #fail(error: unknown): void {
    // The watchdog has let this call go, and has said why.
    if (isFault(error, 'device-down')) return;
    this.#identities.label = undefined;
    this.#goDown(faultOf(error) ?? null, messageOf(error));
    void this.#closeFiles();
  }

  #goDown(fault: DeviceFault | null, problem: string): void {
    if (problem === this.#problem) return;
    [this.fault, this.#problem, this.#reason] = [fault, problem, undefined];
    this.generation++;
    this.runtime.log.warn({ device: this.id, fault, problem }, 'device is down');
    this.#notify();
  }

  #comeUp(): void {
    const isFirst = this.generation === 0;
    [this.fault, this.#problem] = [null, null];
    this.generation++;
    if (!isFirst) this.runtime.log.info({ device: this.id, state: this.state }, 'device is back');
    if (!this.#diagnose()) this.#notify();
  }

  /** Says whether the fault has changed. */
  #diagnose(): boolean {
    if (this.state === 'down') return false;
    const { fault = null, reason } = this.#health.diagnose(this.space) ?? {};
    if (fault === 'full') this.#fullAt = this.runtime.clock.elapsed();
    this.#reason = reason;
    if (fault === this.fault) return false;
    this.fault = fault;
    if (fault) this.runtime.log.warn({ device: this.id, fault, reason }, `device is ${fault}`);
    else this.runtime.log.info({ device: this.id }, 'device takes writes again');
    this.#notify();
    return true;
  }

  #notify(): void {
    for (const listener of this.#listeners) listener();
  }
}
