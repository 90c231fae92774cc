import type { OpenArchive } from '#archive';
import { IDLE_LIMIT_MS } from '#protocol';
import type { Clock } from '#runtime';
import type { ArchiveId } from './shelf.js';

const MAX_LEASES = 2048;

interface Lease {
  archives: OpenArchive[];
  usedAt: number;
}

/** The archives of one device that readers hold open, so that an overwrite cannot cut them short. */
export class Leases {
  readonly #leases = new Map<string, Lease>();

  constructor(private readonly clock: Clock) {}

  /** False when there are too many. The reader then goes on by name. */
  add(id: string, archive: OpenArchive): boolean {
    if (this.find(id, archive.file)) return true;
    if (!this.#leases.has(id) && this.#leases.size >= MAX_LEASES) return false;
    const lease = this.#leases.get(id) ?? { archives: [], usedAt: this.clock.elapsed() };
    lease.archives.push(archive.hold());
    this.#leases.set(id, lease);
    return true;
  }

  find(id: string, { version, index }: ArchiveId): OpenArchive | undefined {
    this.renew(id);
    return this.#leases
      .get(id)
      ?.archives.find(({ file }) => file.version === version && file.index === index);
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
