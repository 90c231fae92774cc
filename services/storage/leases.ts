import { type ArchiveId, isSameArchive, type OpenArchive } from '#archive';
import { IDLE_LIMIT_MS } from '#protocol';
import type { Clock } from '#runtime';

const MAX_LEASES = 2048;

interface Lease {
  archives: OpenArchive[];
  usedAt: number;
}

/** The archives of one device that readers hold open, so that an overwrite cannot cut them short. */
export class Leases {
  readonly #leases = new Map<string, Lease>();

  constructor(private readonly clock: Clock) {}

  /** Returns false when there are too many leases. The reader then has the archive opened anew for each read. */
  add(id: string, archive: OpenArchive): boolean {
    if (this.find(id, archive.entry)) return true;
    if (!this.#leases.has(id) && this.#leases.size >= MAX_LEASES) return false;
    const lease = this.#leases.get(id) ?? { archives: [], usedAt: this.clock.elapsed() };
    lease.archives.push(archive.hold());
    this.#leases.set(id, lease);
    return true;
  }

  find(id: string, wanted: ArchiveId): OpenArchive | undefined {
    this.renew(id);
    return this.#leases.get(id)?.archives.find(({ entry }) => isSameArchive(entry, wanted));
  }

  renew(id: string): void {
    const lease = this.#leases.get(id);
    if (lease) lease.usedAt = this.clock.elapsed();
  }

  release(id: string): void {
    for (const archive of this.#leases.get(id)?.archives ?? []) archive.release();
    this.#leases.delete(id);
  }

  releaseIdle(idleMs = IDLE_LIMIT_MS): void {
    for (const [id, lease] of this.#leases)
      if (this.clock.elapsed() - lease.usedAt >= idleMs) this.release(id);
  }
}
