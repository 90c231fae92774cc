// Says what the rules do to a version or an upload, and when. A key's versions are judged one at a time, newest first,
// and all that is carried from one to the next is a `Seniority`. So a key may have any number of them.
import { DAY_MS, expiresCurrent, expiresNoncurrent, type LifecycleRule } from './rules.js';

export type LifecycleAction = 'expire' | 'delete-noncurrent' | 'delete-marker' | 'abort-upload';

/** An action, the id of the rule that asks for it, and the time from which it does, in milliseconds since 1970. */
export interface DueAction {
  action: LifecycleAction;
  rule: string;
  at: number;
}

/** What the rules ask about one version or delete marker. An object of a bucket without versions is a current version. */
export interface JudgedVersion {
  /** When it was written, in milliseconds since 1970. */
  time: number;
  size: number;
  isMarker: boolean;
  /** Listings do not show tags. `unknown` meets every filter, and so tells whether the tags are worth reading. */
  tags: ReadonlyMap<string, string> | 'unknown';
}

/** What is newer than a noncurrent version. */
export interface Seniority {
  /** When the next newer version or delete marker was written. */
  since: number;
  /** The newer versions that are noncurrent too, and apart from them the delete markers. */
  versions: number;
  markers: number;
}

/** `alone` is a current version whose key has no other. That matters only for a delete marker. */
export type VersionPlace = 'current' | 'alone' | Seniority;

/** The place of the version that follows this one in its key's listing. */
export function placeAfter(place: VersionPlace, { time, isMarker }: JudgedVersion): Seniority {
  if (typeof place === 'string') return { since: time, versions: 0, markers: 0 };
  return {
    since: time,
    versions: place.versions + (isMarker ? 0 : 1),
    markers: place.markers + (isMarker ? 1 : 0),
  };
}

function isInFilter(rule: LifecycleRule, { size, tags, isMarker }: JudgedVersion): boolean {
  const { largerThan = -1, smallerThan = Infinity, tags: wanted = [] } = rule;
  if (size <= largerThan || size >= smallerThan) return false;
  return wanted.every(([key, value]) => !isMarker && (tags === 'unknown' || tags.get(key) === value));
}

/** A bucket's enabled rules. Where several apply, the one that is due first counts. */
export class LifecyclePolicy {
  readonly rules: readonly LifecycleRule[];

  /** A day is shorter only in tests. */
  constructor(
    rules: readonly LifecycleRule[],
    private readonly dayMs = DAY_MS,
  ) {
    this.rules = rules.filter(({ disabled }) => !disabled);
  }

  /** The policy with only the rule of this id. */
  narrowedTo(id: string): LifecyclePolicy {
    return new LifecyclePolicy(
      this.rules.filter((rule) => rule.id === id),
      this.dayMs,
    );
  }

  /** What every key begins with whose current version can expire. Undefined if none can. */
  expiringPrefix(): string | undefined {
    const [first, ...others] = this.rules.filter(expiresCurrent).map(({ prefix = '' }) => [...prefix]);
    const length = first?.findIndex((character, at) => others.some((other) => other[at] !== character)) ?? -1;
    return first?.slice(0, length < 0 ? undefined : length).join('');
  }

  /** What will happen to a version if it stays in its place. The time may be past or to come. */
  ofVersion(key: string, version: JudgedVersion, place: VersionPlace): DueAction | undefined {
    if (typeof place === 'object')
      return this.#first('delete-noncurrent', key, (rule) => this.#noncurrentTime(rule, version, place));
    if (!version.isMarker) return this.#first('expire', key, (rule) => this.#currentTime(rule, version));
    if (place === 'current') return undefined;
    // As in S3, a rule that expires current versions also takes a lone marker once that is old enough.
    return this.#first('delete-marker', key, (rule) =>
      rule.loneMarkers ? version.time : this.#currentTime(rule, version),
    );
  }

  /** What will happen to a multipart upload that began at this time, unless it ends first. */
  ofUpload(key: string, began: number): DueAction | undefined {
    return this.#first('abort-upload', key, ({ abortDays }) =>
      abortDays === undefined ? undefined : this.#midnightAfter(began, abortDays),
    );
  }

  #currentTime(rule: LifecycleRule, version: JudgedVersion): number | undefined {
    if (!expiresCurrent(rule) || !isInFilter(rule, version)) return undefined;
    return rule.days === undefined ? rule.date : this.#midnightAfter(version.time, rule.days);
  }

  #noncurrentTime(rule: LifecycleRule, version: JudgedVersion, place: Seniority): number | undefined {
    if (!expiresNoncurrent(rule) || !isInFilter(rule, version)) return undefined;
    // A marker holds no data, so it never takes the place of a version among those that are kept.
    const newer = place.versions + (version.isMarker ? place.markers : 0);
    if (newer < (rule.keepNewest ?? 0)) return undefined;
    // A writer whose clock was behind must not make a version seem replaced before it was written.
    return this.#midnightAfter(Math.max(place.since, version.time), rule.noncurrentDays ?? 0);
  }

  #midnightAfter(time: number, days: number): number {
    return (Math.floor(time / this.dayMs) + days + 1) * this.dayMs;
  }

  #first(
    action: LifecycleAction,
    key: string,
    timeBy: (rule: LifecycleRule) => number | undefined,
  ): DueAction | undefined {
    let first: DueAction | undefined;
    for (const rule of this.rules) {
      const at = key.startsWith(rule.prefix ?? '') ? timeBy(rule) : undefined;
      if (at !== undefined && at < (first?.at ?? Infinity)) first = { action, rule: rule.id, at };
    }
    return first;
  }
}
