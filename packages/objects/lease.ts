import { IDLE_LIMIT_MS } from '#protocol';
import type { DeviceId } from '#ring';
import { type Cancel, every } from '#runtime';
import type { Operation } from './core.js';

/**
 * Has devices keep a reader's archives open, so that an overwrite cannot cut the read short. A release that is lost
 * costs only a minute of open files.
 */
export class Lease {
  readonly id: string;
  /** The devices that may hold the lease, each with whether it has confirmed that. */
  readonly #devices = new Map<DeviceId, boolean>();
  #stopRenewing: Cancel | undefined;
  #released = false;

  constructor(private readonly operation: Operation) {
    this.id = operation.core.context.random.hex(8);
  }

  get released(): boolean {
    return this.#released;
  }

  /** Follows a lookup that asks a device for this lease. Without an answer, the device may hold it all the same. */
  async follow<Stat extends { leased?: boolean }>(device: DeviceId, lookup: Promise<Stat>): Promise<Stat> {
    if (!this.#devices.has(device)) this.#devices.set(device, false);
    const stat = await lookup;
    if (stat.leased) this.confirm(device);
    else if (!this.#devices.get(device)) this.#devices.delete(device);
    return stat;
  }

  confirm(device: DeviceId): void {
    // A hedged call may be answered after the read is over.
    if (this.#released) return this.#tell('lease.release', device);
    this.#devices.set(device, true);
    this.#stopRenewing ??= every(this.operation.core.context.clock, IDLE_LIMIT_MS / 3, () => {
      for (const holder of this.#devices.keys()) this.#tell('lease.renew', holder);
    });
  }

  release(): void {
    this.#released = true;
    this.#stopRenewing?.();
    for (const device of this.#devices.keys()) this.#tell('lease.release', device);
    this.#devices.clear();
  }

  #tell(call: 'lease.renew' | 'lease.release', device: DeviceId): void {
    const { core, txn } = this.operation;
    core.context.callDevice(device, call, { device, lease: this.id }, { txn }).catch(() => undefined);
  }
}
