// What can be concluded about the versions of one key at some time: which must exist, which may, and which cannot.
import { HEADER_CACHE_MS } from '#catalog';
import type { Moment, SentVersion, VersionHistory, VersionLabel, VersionRequest } from './history.js';

export type AcknowledgedVersion = SentVersion & { author: VersionRequest };

export const mayHaveTakenEffect = ({ outcome }: VersionRequest): boolean =>
  outcome === 'done' || outcome === 'unsure';

/** In a bucket without versioning, such a DELETE writes a tombstone over any object, even if it is answered with 404. */
const isBlindDelete = ({ kind, versionId = 'null', isConditional }: VersionRequest): boolean =>
  kind === 'delete' && versionId === 'null' && !isConditional;

export const mayBeStored = ({ author, commit }: SentVersion): boolean =>
  !!commit && (!author || mayHaveTakenEffect(author));

export const wasAcknowledged = (version: SentVersion): version is AcknowledgedVersion =>
  version.author?.outcome === 'done' && version.author.made === version.label;

export const endOf = ({ end, dates }: VersionRequest): Moment => ({ at: end, date: dates.end });

/** Whether `later` must have seen `earlier`, because their quorums met. */
export function precedes(earlier: VersionRequest | undefined, later: VersionRequest | undefined): boolean {
  if (earlier?.outcome !== 'done' || !later || earlier.end >= later.start) return false;
  return earlier.conditions.withinBounds && later.conditions.withinBounds;
}

/** Whether `read` must show the effect of `write`. */
export function mustSee(read: VersionRequest, write: VersionRequest): boolean {
  if (read.settled) return write.outcome === 'done' && write.end < read.start;
  return precedes(write, read) && (read.kind !== 'list' || write.conditions.catalogUp);
}

export class KeyFacts {
  /** Newest first. */
  readonly versions: SentVersion[];
  readonly acknowledged: AcknowledgedVersion[];
  readonly requests: VersionRequest[];
  readonly #switches: VersionRequest[];

  constructor(
    readonly key: string,
    readonly history: VersionHistory,
  ) {
    this.versions = history.versions
      .filter((version) => version.key === key)
      .sort((a, b) => (a.stamp < b.stamp ? 1 : -1));
    this.acknowledged = this.versions.filter(wasAcknowledged);
    this.requests = history.requests.filter(({ name }) => name === key);
    this.#switches = history.requests.filter(({ status }) => status);
  }

  find(label: VersionLabel | null | undefined): SentVersion | undefined {
    return this.versions.find((version) => version.label === label);
  }

  /** The requests of this kind that name the version. */
  naming({ id }: SentVersion, wanted: VersionRequest['operation']): VersionRequest[] {
    return this.requests.filter(({ operation, versionId }) => operation === wanted && versionId === id);
  }

  /** The changes of versioning that the request's proxy must have known of. One that was not told has them cached. */
  switchesKnownTo(request: VersionRequest): VersionRequest[] {
    return this.#switches.filter(
      ({ outcome, end, conditions }) =>
        outcome === 'done' && end + (conditions.calm ? 0 : 2 * HEADER_CACHE_MS) < request.start,
    );
  }

  /** Whether versioning was enabled throughout the request, so that it must leave the null version alone. */
  wasEnabledFor(request: VersionRequest): boolean {
    const suspensions = this.#switches.filter(
      ({ status, start }) => status === 'Suspended' && start <= request.end,
    );
    return this.switchesKnownTo(request).some(
      ({ status, start }) => status === 'Enabled' && suspensions.every(({ end }) => end < start),
    );
  }

  /** The deadlines that the version may have had by then. */
  deadlinesOf(version: SentVersion, at: number): number[] {
    const posts = this.naming(version, 'set deadline').filter(
      (post) => post.start <= at && mayHaveTakenEffect(post),
    );
    return version.isMarker ? [] : [version.author, ...posts].flatMap((write) => write?.deadline ?? []);
  }

  /** Whether anything but `except` may have deleted or replaced the version by then, or a proxy may find it expired. */
  mayBeGone(
    version: SentVersion,
    { at, date }: Moment,
    except?: VersionRequest,
    leadMs = this.history.proxyLeadMs,
  ): boolean {
    const counts = (by: VersionRequest | undefined): boolean =>
      !by || (by !== except && mayHaveTakenEffect(by));
    if (version.removals.some((removal) => removal.at <= at && counts(removal.by))) return true;
    // A version that was stored with a lock never reads as expired.
    const isDue = this.deadlinesOf(version, at).some((each) => each <= date + leadMs);
    if (isDue && !version.author?.lock) return true;
    if (version.id !== 'null') return false;
    const replaces = (other: SentVersion): boolean =>
      other !== version &&
      other.id === 'null' &&
      !other.isLeftover &&
      (other.commit?.at ?? Infinity) <= at &&
      counts(other.author) &&
      !precedes(other.author, version.author);
    const deletesPlain = (request: VersionRequest): boolean =>
      isBlindDelete(request) &&
      request.start <= at &&
      request !== except &&
      this.switchesKnownTo(request).length === 0 &&
      !precedes(request, version.author);
    return this.versions.some(replaces) || this.requests.some(deletesPlain);
  }

  /** The acknowledged requests that have put an end to the version. */
  endingsOf(version: SentVersion): VersionRequest[] {
    const { id, author, removals, isLeftover } = version;
    const endings =
      id === 'null' ? removals.flatMap(({ by }) => by ?? []) : this.naming(version, 'delete version');
    if (isLeftover && author) endings.push(author);
    if (id === 'null') {
      const replacements = this.acknowledged.filter((other) => other.id === id).map((other) => other.author);
      const plainDeletes = this.requests.filter(
        (request) => isBlindDelete(request) && this.#switches.every(({ start }) => start > request.end),
      );
      endings.push(...[...replacements, ...plainDeletes].filter((later) => precedes(author, later)));
    }
    return endings.filter(({ outcome }) => outcome === 'done');
  }

  /** The request that forbids `read` to show the version, if there is one. */
  endedFor(version: SentVersion, read: VersionRequest): VersionRequest | undefined {
    return this.endingsOf(version).find((ending) => mustSee(read, ending));
  }

  /** The versions that `read` must find, newest first. */
  owedTo(read: VersionRequest): AcknowledgedVersion[] {
    return this.acknowledged.filter(
      (version) => mustSee(read, version.author) && !this.mayBeGone(version, endOf(read), read),
    );
  }
}
