// What a pass remembers of one key while it goes through its versions, newest first: those that stay, as far as they can
// be the reason why an older one goes. It holds a bounded number of them, and does no I/O.
import type { ListedVersion } from '#gateway';
import { type JudgedVersion, MAX_KEPT_VERSIONS, placeAfter, type VersionPlace } from '#lifecycle';
import { versionTime } from '#protocol';

export type SeenVersion = Pick<ListedVersion, 'versionId' | 'version' | 'size' | 'isMarker'>;

export function judged({ version, size, isMarker }: SeenVersion, tags: JudgedVersion['tags']): JudgedVersion {
  return { time: versionTime(version), size, isMarker, tags };
}

export class KeyHistory {
  /** The place of the next version that is listed. */
  place: VersionPlace = 'current';
  current: SeenVersion | undefined;
  #previous: SeenVersion | undefined;
  readonly #versions: SeenVersion[] = [];
  readonly #markers: SeenVersion[] = [];

  constructor(readonly key: string) {}

  /** Whether the current version is the only one that has stayed. */
  get isAlone(): boolean {
    return this.#previous === this.current;
  }

  /** Notes a version that stays. One that goes is left out, so the rest is judged as a fresh listing would have it. */
  keep({ versionId, version, size, isMarker }: SeenVersion): void {
    const seen = { versionId, version, size, isMarker };
    const kept = isMarker ? this.#markers : this.#versions;
    if (!this.current) this.current = seen;
    else if (kept.push(seen) > MAX_KEPT_VERSIONS) kept.shift();
    this.#previous = seen;
    this.place = placeAfter(this.place, judged(seen, 'unknown'));
  }

  /** The versions that must all still exist for the next one to be noncurrent, that old, and beyond the newest. */
  witnesses({ isMarker }: SeenVersion, keepNewest = 0): SeenVersion[] {
    const counted = isMarker ? [...this.#versions, ...this.#markers] : this.#versions;
    const newer = keepNewest > 0 ? [this.current, ...counted.slice(-keepNewest)] : [];
    return [...new Set([this.#previous, ...newer])].filter((seen) => seen !== undefined);
  }
}
