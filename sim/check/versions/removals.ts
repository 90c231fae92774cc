// Judges every write that removed or hid one of a key's versions: a client must have asked for it, or a deadline or the
// lifecycle rule must have made it due. What is due is worked out here again, so as not to take the store's word for it.
import type { Violation } from '../history.js';
import { type KeyFacts, mayBeStored } from './facts.js';
import { breach, type Commit, type CountCheck, type SentVersion } from './history.js';

export class RemovalCheck {
  constructor(
    private readonly facts: KeyFacts,
    private readonly count: CountCheck,
  ) {}

  violations(): (Violation | undefined)[] {
    return this.facts.versions.flatMap((version) => [
      ...version.removals.map((removal) => this.#removal(version, removal)),
      this.#destruction(version),
      this.#marker(version),
    ]);
  }

  #destruction(version: SentVersion): Violation | undefined {
    const { destroyed, author, isLeftover } = version;
    if (!destroyed || isLeftover || author?.outcome !== 'done' || author.made !== version.label)
      return undefined;
    // A proxy whose clock is a year ahead may find a version expired, but must not drop it for that.
    if (this.facts.mayBeGone(version, destroyed, undefined, this.facts.history.clockErrors.ahead))
      return undefined;
    const why = `A disk dropped a version at ${Math.floor(destroyed.at)} ms that nobody had deleted.`;
    return breach('kept', why, version, author);
  }

  #removal(version: SentVersion, removal: Commit): Violation | undefined {
    const { by, at } = removal;
    if (by) {
      const isNamed = by.kind === 'delete' && (by.versionId ?? 'null') === version.id;
      return isNamed
        ? undefined
        : breach('kept', 'A request deleted a version that it did not name.', version, by);
    }
    if (
      version.isLeftover ||
      this.facts.deadlinesOf(version, at).some((each) => this.#hasCome(each, removal))
    )
      return undefined;
    if (!this.#isDue(version, removal))
      return breach(
        'due',
        `${removal.txn} deleted a version at ${Math.floor(at)} ms that was not due.`,
        version,
      );
    this.count('rules: delete was due');
    return undefined;
  }

  /** One clock that is a year ahead must make nothing due. */
  #hasCome(date: number, commit: Commit): boolean {
    return date <= commit.date + this.facts.history.clockErrors.ahead;
  }

  #haveDaysPassed(days: number | undefined, since: number, commit: Commit): boolean {
    const { dayMs } = this.facts.history;
    return days !== undefined && this.#hasCome((Math.floor(since / dayMs) + days + 1) * dayMs, commit);
  }

  /** The versions that the job may have found when it looked for the last time, between its footer and its commit. */
  #mayHaveFound(commit: Commit): SentVersion[] {
    const isOver = (version: SentVersion): boolean =>
      this.facts
        .endingsOf(version)
        .some(({ end, conditions }) => end < commit.began && conditions.withinBounds && conditions.catalogUp);
    return this.facts.versions.filter(
      (version) => mayBeStored(version) && version.began <= commit.at && !isOver(version),
    );
  }

  /** The versions that it must have found, newest first. */
  #mustHaveFound(commit: Commit): SentVersion[] {
    return this.facts.acknowledged.filter(
      (version) =>
        version.author.end < commit.began &&
        version.author.conditions.withinBounds &&
        !this.facts.mayBeGone(version, commit),
    );
  }

  #isDue(version: SentVersion, removal: Commit): boolean {
    const { days, noncurrentDays, keepNewest = 0, loneMarkers } = this.facts.history.rule ?? {};
    const newer = this.#mayHaveFound(removal).filter(({ stamp }) => stamp > version.stamp);
    const counted = newer.filter(({ isMarker }) => version.isMarker || !isMarker);
    const isOldEnough = newer.some(({ date }) =>
      this.#haveDaysPassed(noncurrentDays, Math.max(date, version.date), removal),
    );
    if (isOldEnough && newer.length > keepNewest && counted.length >= keepNewest) return true;
    const hasExpired = this.#haveDaysPassed(days, version.date, removal);
    if (version.isMarker)
      return (
        (!!loneMarkers || hasExpired) &&
        this.#mustHaveFound(removal).every(({ stamp }) => stamp >= version.stamp)
      );
    // Only before the bucket has versioning does expiry delete an object.
    return hasExpired && version.id === 'null' && !this.#hadVersioning(removal);
  }

  #hadVersioning({ began }: Commit): boolean {
    return this.facts.history.requests.some(
      ({ status, outcome, end, conditions }) =>
        status && outcome === 'done' && conditions.calm && end < began,
    );
  }

  /** A job's marker must lie right on top of a version that has expired. */
  #marker(marker: SentVersion): Violation | undefined {
    const { author, commit, isLeftover } = marker;
    if (author || !commit || isLeftover) return undefined;
    const covered = this.#mustHaveFound(commit).find(({ stamp }) => stamp < marker.stamp);
    const isCause = ({ isMarker, stamp, date }: SentVersion): boolean =>
      !isMarker &&
      stamp < marker.stamp &&
      stamp >= (covered?.stamp ?? '') &&
      this.#haveDaysPassed(this.facts.history.rule?.days, date, commit);
    if (!this.#mayHaveFound(commit).some(isCause))
      return breach(
        'due',
        `A marker at ${Math.floor(commit.at)} ms hides a version that was not due.`,
        marker,
        covered,
      );
    this.count('rules: marker was due');
    return undefined;
  }
}
