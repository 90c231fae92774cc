import type { ActorContext } from '#protocol';
import { devicesOf } from '#repair';
import type { DeviceId } from '#ring';
import type { Live, Tuning } from '#settings';

/** Even with no delay set, a process that has only just started must first hear the heartbeats. */
const MIN_DELAY_MS = 1000;

/** How long each device has been down or has refused writes, as far as this process has seen. */
export class Downtime {
  readonly #since = new Map<DeviceId, number>();

  constructor(
    private readonly context: ActorContext,
    private readonly tuning: Live<Tuning>,
  ) {}

  /** Takes in the heartbeats, and returns a fingerprint that changes whenever repair may have something new to do. */
  observe(): string {
    const { directory, topology, clock } = this.context;
    const states = devicesOf(topology.current).map(({ id }) => {
      const { member, report } = directory.owner(id) ?? {};
      const isThere = member && report && report.state !== 'down' && directory.liveness(id) !== 'silent';
      if (isThere && !report.fault) this.#since.delete(id);
      else if (!this.#since.has(id)) this.#since.set(id, clock.elapsed());
      if (!isThere) return 'down';
      return `${member.beat.address} ${member.beat.topologyVersion} ${report.state} ${report.fault}`;
    });
    return [topology.current.version, ...states, ...this.overdue()].join();
  }

  /** The devices that have been out for so long that handoffs should stand in for them. */
  overdue(): DeviceId[] {
    const delayMs = Math.max(MIN_DELAY_MS, this.tuning.current.handoffDelaySeconds * 1000);
    return [...this.#since]
      .filter(([, since]) => this.context.clock.elapsed() - since >= delayMs)
      .map(([id]) => id);
  }
}
