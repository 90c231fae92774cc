import { codingOf } from '#objects';
import type { ActorContext, Heartbeat } from '#protocol';
import type { DeviceId, Topology } from '#ring';

/** The devices that were taken out of a ring without being drained, until the rings have forgotten them. */
function removedFrom(topology: Topology): DeviceId[] {
  return topology.policies.flatMap(({ index }) => {
    const previous = topology.previousRing(index);
    const ids = previous?.devices.map(({ id }) => id) ?? [];
    return ids.filter((id) => !topology.device(id) && previous!.partitionsOn(id) > 0);
  });
}

/** Notices when more disks were lost at once than a policy survives. Only the listings can then tell what is lost. */
export class Replacements {
  /** The devices that were replaced or removed since the store was last whole. */
  readonly #gone = new Set<DeviceId>();
  #judged = 0;

  constructor(private readonly context: ActorContext) {}

  hear({ devices }: Heartbeat): void {
    for (const { id, state } of devices) if (state === 'filling') this.#gone.add(id);
  }

  /**
   * Whether a disk is being filled or removed. A search must wait, since such a disk cannot say that an object is
   * gone.
   */
  get areUnderWay(): boolean {
    return this.#states().includes('filling') || removedFrom(this.context.topology.current).length > 0;
  }

  /** Whether more devices are gone than some policy survives, and more than at the last call. */
  takeAlarm(): boolean {
    const topology = this.context.topology.current;
    for (const id of removedFrom(topology)) this.#gone.add(id);
    const count = this.#gone.size;
    if (count === 0) return false;
    const hasGrown = count > this.#judged;
    // A disk that is still down may have died together with these.
    if (!this.areUnderWay && this.#states().every((state) => state === 'up')) this.#gone.clear();
    this.#judged = this.#gone.size;
    return (
      hasGrown &&
      topology.policies.some(
        (policy) => count > codingOf(policy, topology.ring(policy.index).replicas).tolerance,
      )
    );
  }

  #states(): (string | undefined)[] {
    const { directory, topology } = this.context;
    return topology.current.devices.map(({ id }) => directory.owner(id)?.report.state);
  }
}
