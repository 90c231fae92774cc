import type { Request } from './history.js';

/** A DELETE that is answered with 404 leaves a tombstone too, unless it has a condition. */
export function isAcknowledged({ kind, outcome, expects }: Request): boolean {
  return outcome === 'done' || (kind === 'delete' && outcome === 'missing' && expects === undefined);
}

export function isConditionalDelete({ kind, expects }: Request): boolean {
  return kind === 'delete' && expects !== undefined;
}

export function mayHaveHappened(write: Request): boolean {
  return isAcknowledged(write) || write.outcome === 'unsure';
}

/** The writes to one name, and what a client may conclude about their order without seeing any version. */
export class Register {
  /** `writes` are those that may have happened, by their start. */
  constructor(
    readonly writes: readonly Request[],
    private readonly clockSpreadMs: number,
  ) {}

  without(request: Request): Register {
    return new Register(
      this.writes.filter((write) => write !== request),
      this.clockSpreadMs,
    );
  }

  /** Whether `later` surely has the newer version: because any clock says so, or because their quorums met. */
  follows(later: Request, earlier: Request): boolean {
    const metInOrder =
      later.start > earlier.end && earlier.conditions.withinBounds && later.conditions.withinBounds;
    // A conditional DELETE takes its place right behind the PUT that it names, whenever it is made.
    const [laterTarget, earlierTarget] = [this.#targetOf(later), this.#targetOf(earlier)];
    if (laterTarget) {
      const sawIt = metInOrder && isAcknowledged(earlier) && earlier.kind === 'put';
      return earlier === laterTarget || sawIt || this.follows(laterTarget, earlier);
    }
    if (earlierTarget && later.kind === 'put' && this.follows(later, earlierTarget)) return true;

    if (later.start - earlier.end > this.clockSpreadMs) return true;
    // A PUT in doubt had a quorum for its footer, or it could not show. A POST or DELETE may be on one device.
    return metInOrder && (isAcknowledged(earlier) || earlier.kind === 'put');
  }

  #targetOf(write: Request): Request | undefined {
    return isConditionalDelete(write)
      ? this.writes.find(({ wrote }) => wrote?.etag === write.expects)
      : undefined;
  }

  /** Whether `read` must show `write`, or something newer. */
  mustMeet(read: Request, write: Request): boolean {
    if (!isAcknowledged(write) || write.end >= read.start) return false;
    if (read.settled) return true;
    if (read.kind === 'list') return write.conditions.catalogUp;
    return write.conditions.withinBounds && read.conditions.withinBounds;
  }

  /** The acknowledged write that forbids `read` to show `write`, if there is one. */
  supersedes(read: Request, write: Request): Request | undefined {
    return this.writes.findLast((later) => this.mustMeet(read, later) && this.follows(later, write));
  }

  mayShow(read: Request, write: Request): boolean {
    return write.start <= read.end && !this.supersedes(read, write);
  }

  /** The PUT that forbids `read` to find nothing, if there is one. */
  forbidsAbsence(read: Request): Request | undefined {
    if (this.writes.findLast((write) => write.kind === 'delete' && this.mayShow(read, write)))
      return undefined;
    // Without a tombstone, a 404 takes n-f primaries however many are down.
    const reader = { ...read, conditions: { ...read.conditions, withinBounds: true } };
    return this.writes.findLast((write) => write.kind === 'put' && this.mustMeet(reader, write));
  }
}
