// Whether a device is up, filling or down, what is wrong with it, and who is told when that changes. It does no I/O.
import { type DeviceFault, type DeviceReport, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import type { Cancel, Runtime } from '#runtime';
import type { Diagnosis } from './disk-health.js';

/** A disk that was full stays short of room for this long, since the first few deletes free only a little. */
const SHORT_OF_ROOM_MS = 600_000;

export class LocalDeviceState {
  generation = 0;
  fault: DeviceFault | null = null;
  /** Why the device is down, or null if it is not. */
  problem: string | null = 'it has not been looked at yet';
  /** Why a device that is not down has its fault. */
  reason: string | undefined;
  /** Whether the disk holds all that it should. */
  isFilled = false;
  readonly #listeners = new Set<() => void>();
  #fullAt = -Infinity;

  constructor(
    private readonly runtime: Pick<Runtime, 'log' | 'clock'>,
    private readonly id: DeviceId,
  ) {}

  get isDown(): boolean {
    return this.problem !== null;
  }

  get state(): DeviceReport['state'] {
    if (this.isDown) return 'down';
    return this.isFilled ? 'up' : 'filling';
  }

  get isShortOfRoom(): boolean {
    return this.runtime.clock.elapsed() - this.#fullAt < SHORT_OF_ROOM_MS;
  }

  onChange(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  downError(): StoreError {
    return new StoreError('device-down', `${this.id} (${this.problem ?? 'it was taken away meanwhile'})`);
  }

  /** Throws unless the disk of that generation is still in service. */
  expect(generation: number): void {
    if (this.isDown || generation !== this.generation) throw this.downError();
  }

  goDown(fault: DeviceFault | null, problem: string): void {
    if (problem === this.problem) return;
    this.fault = fault;
    this.problem = problem;
    this.reason = undefined;
    this.generation++;
    this.runtime.log.warn({ device: this.id, fault, problem }, 'device is down');
    this.notify();
  }

  comeUp(diagnosis: Diagnosis | undefined): void {
    const isFirst = this.generation === 0;
    this.fault = null;
    this.problem = null;
    this.generation++;
    if (!isFirst) this.runtime.log.info({ device: this.id, state: this.state }, 'device is back');
    // A diagnosis changes the fault, and that tells the listeners.
    this.setDiagnosis(diagnosis);
    if (!diagnosis) this.notify();
  }

  /** Records what is wrong with a disk that is in service, if anything is. */
  setDiagnosis(diagnosis: Diagnosis | undefined): void {
    if (this.isDown) return;
    const { fault = null, reason } = diagnosis ?? {};
    if (fault === 'full') this.#fullAt = this.runtime.clock.elapsed();
    this.reason = reason;
    if (fault === this.fault) return;
    this.fault = fault;
    if (fault) this.runtime.log.warn({ device: this.id, fault, reason }, `device is ${fault}`);
    else this.runtime.log.info({ device: this.id }, 'device takes writes again');
    this.notify();
  }

  notify(): void {
    for (const listener of this.#listeners) listener();
  }
}
