// Decides when a device's disk is tried with real I/O, measures its free space, and puts the diagnosis into the
// device's state. A sound disk is probed every ten seconds, and one that has given an error once a second.
import { type Clock, type Disk, type DiskSpace, errorCode, grouped } from '#runtime';
import type { LocalDeviceState } from './device-state.js';
import { type Diagnosis, DiskHealth, faultOf } from './disk-health.js';
import type { DiskLock } from './disk-lock.js';

const PROBE_EVERY_MS = 10_000;
/** The pace after an error and while something is wrong, so that a recovery shows soon. */
export const REPROBE_MS = 1000;

export class DiskProber {
  readonly health: DiskHealth;
  space: DiskSpace = { totalBytes: 0, freeBytes: 0, freeInodes: 0 };
  /** An error has been seen since the last probe began. */
  isProbeDue = false;
  #probedAt = -Infinity;
  readonly #sharedProbe = grouped(() => this.#probe());

  /** `onUnusable` is called when a probe finds that the disk cannot be served at all. */
  constructor(
    private readonly clock: Clock,
    private readonly disk: Disk,
    private readonly status: LocalDeviceState,
    private readonly lock: DiskLock | undefined,
    private readonly onUnusable: (error: unknown) => void,
  ) {
    this.health = new DiskHealth(clock, disk);
  }

  get intervalMs(): number {
    return this.isProbeDue || this.status.fault !== null ? REPROBE_MS : PROBE_EVERY_MS;
  }

  get diagnosis(): Diagnosis | undefined {
    return this.health.diagnose(this.space);
  }

  /** Probes the disk, or only measures its space if the last probe is recent enough. It never fails. */
  async check(maxAgeMs: number): Promise<void> {
    if (this.clock.elapsed() - this.#probedAt >= maxAgeMs) return this.#sharedProbe();
    await this.#measureSpace();
    this.status.setDiagnosis(this.diagnosis);
  }

  /** Probes a disk that is not in service yet, and throws if it cannot be served. */
  async probeNewDisk(hasLabel: boolean): Promise<void> {
    if (hasLabel) await this.health.probeRead();
    this.#probedAt = this.clock.elapsed();
    await this.#probeWrites();
  }

  async #probe(): Promise<void> {
    const { status } = this;
    const { generation } = status;
    if (status.isDown) return;
    this.#probedAt = this.clock.elapsed();
    this.isProbeDue = false;
    try {
      await this.health.probeRead();
      if (generation === status.generation) await this.#probeWrites();
    } catch (error) {
      const isVerdict = !errorCode(error) || faultOf(error) === 'failing';
      if (generation === status.generation && isVerdict) this.onUnusable(error);
    }
    status.setDiagnosis(this.diagnosis);
  }

  async #probeWrites(): Promise<void> {
    // A disk that could not hold the lock is locked before it is next found writable.
    await this.lock?.take();
    await this.health.probeWrite();
    await this.#measureSpace();
  }

  async #measureSpace(): Promise<void> {
    this.space = await this.disk.space().catch(() => this.space);
  }
}
