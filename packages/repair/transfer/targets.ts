import type { Invite, QuorumRule, Selected, Selection, WriteTarget } from '#objects';
import type { Holding, Version } from '#protocol';
import type { ArchiveLocation } from '../plan.js';

function needsNothing(
  { tombstone, archives }: Holding,
  version: Version,
  { index }: ArchiveLocation,
): boolean {
  return (
    (tombstone ?? '') >= version ||
    archives.some(
      (held) =>
        held.durable && (held.version > version || (held.version === version && held.index === index)),
    )
  );
}

/** A repair's devices: those of its targets that still lack their archive. It takes no handoffs of its own accord. */
export class LackingTargets implements Selection {
  readonly lacking: WriteTarget[] = [];
  /** The errors of the targets that refused. */
  readonly errors: unknown[] = [];

  constructor(
    private readonly targets: readonly ArchiveLocation[],
    private readonly version: Version,
  ) {}

  /** The version has its quorum already, so any one target is worth going on for. Each is waited for. */
  readonly isQuorum: QuorumRule = (done, awaited) => done.length > 0 && awaited.length === 0;

  async askPrimaries(invite: Invite): Promise<Selected> {
    const { lacking, errors } = this;
    const holdings: Holding[] = [];
    const ask = async (target: ArchiveLocation): Promise<void> => {
      const { holding } = await invite(target.device);
      holdings.push(holding);
      if (needsNothing(holding, this.version, target)) return;
      // Slot i holds archive i. Whether the device is a primary matters only to a new version.
      lacking.push({ slot: target.index ?? 0, device: target.device, primary: false });
    };
    await Promise.all(
      this.targets.map((target) => ask(target).catch((error: unknown) => errors.push(error))),
    );
    return { isQuorum: this.isQuorum(lacking, []), errors, targets: lacking, holdings };
  }
}
