import { codingOf } from '#objects';
import type { ActorContext, Heartbeat } from '#protocol';
import type { DeviceId } from '#ring';

/** Notices when more disks were empty at once than a policy survives. Only the listings can then tell what is lost. */
export class Replacements {
  readonly #fresh = new Set<DeviceId>();

  constructor(private readonly context: ActorContext) {}

  hear({ devices }: Heartbeat): void {
    for (const { id, state } of devices) if (state === 'filling') this.#fresh.add(id);
  }

  /** True once for each such spell, when it is over: a disk that is being filled cannot deny an object. */
  takeAlarm(): boolean {
    const { directory } = this.context;
    const topology = this.context.topology.current;
    if (this.#fresh.size === 0) return false;
    if (topology.devices.some(({ id }) => directory.owner(id)?.report.state === 'filling')) return false;
    const count = this.#fresh.size;
    this.#fresh.clear();
    return topology.policies.some(
      (policy) => count > codingOf(policy, topology.ring(policy.index).replicas).tolerance,
    );
  }
}
