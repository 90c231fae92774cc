// Judges what GETs, listings and conditions showed of one key's versions.
import type { Violation } from '../history.js';
import { type AcknowledgedVersion, endOf, type KeyFacts, mayBeStored } from './facts.js';
import {
  breach,
  type CountCheck,
  type SentVersion,
  type VersionLabel,
  type VersionRequest,
} from './history.js';

export class ReadCheck {
  constructor(
    private readonly facts: KeyFacts,
    private readonly count: CountCheck,
  ) {}

  judge(request: VersionRequest): Violation | undefined {
    const { operation, outcome, versionId, found, entries } = request;
    const listed = entries?.filter(({ key }) => key === this.facts.key);
    if (listed && operation === 'list') return this.#latest(request, listed[0]?.label);
    if (listed) return this.#listing(request, listed);
    if (request.isConditional && (outcome === 'done' || outcome === 'unmet'))
      return this.#latest(request, found ?? undefined);
    if (operation === 'get' && found) {
      const wrong = versionId ? this.#byId(request, found) : this.#latest(request, found);
      return wrong ?? this.#content(request, this.facts.find(found)!);
    }
    if (request.fault !== 'not-found') return undefined;
    if (versionId) return this.#missingId(request);
    return operation === 'get' || operation === 'mark' ? this.#latest(request, undefined) : undefined;
  }

  /** The ordinary listing may show a deleted version until the key is settled. */
  #endedFor(version: SentVersion, read: VersionRequest): VersionRequest | undefined {
    return read.operation === 'list' && !read.settled ? undefined : this.facts.endedFor(version, read);
  }

  #shown(read: VersionRequest, label: VersionLabel): Violation | undefined {
    const version = this.facts.find(label);
    if (!version || version.began > read.end) return breach('intact', `Nobody wrote ${label}.`, read);
    if (!mayBeStored(version))
      return breach('intact', 'A write that was refused took effect.', version, version.author, read);
    const ending = this.#endedFor(version, read);
    return ending && breach('certain', 'A deleted version came back.', version, ending, read);
  }

  #byId(read: VersionRequest, label: VersionLabel): Violation | undefined {
    this.count('versions: read by id');
    const isNamed = this.facts.find(label)?.id === read.versionId;
    return (
      this.#shown(read, label) ?? (isNamed ? undefined : breach('intact', 'It is another version.', read))
    );
  }

  /** A copy has the content of the version that it names, and `null` may name any of several. */
  #etagsOf({ author, began }: SentVersion): string[] {
    if (author?.operation !== 'copy') return author?.wrote ? [author.wrote.etag] : [];
    return this.facts.versions
      .filter((source) => source.id === author.versionId && source.began < began)
      .flatMap((source) => this.#etagsOf(source));
  }

  #content(read: VersionRequest, version: SentVersion): Violation | undefined {
    const { facts } = this;
    if (read.wrongBytes) return breach('intact', read.wrongBytes, read);
    if (!this.#etagsOf(version).some((etag) => etag === read.saw?.etag))
      return breach('intact', 'A version has the content of another.', version, version.author, read);
    if (read.outcome !== 'done' && read.outcome !== 'unsure' && read.conditions.calm)
      return breach('parts', 'A read of a sound store missed a part.', version, read);
    const overdue = read.dates.start - facts.history.clockErrors.behind;
    const hasExpired =
      version.author?.deadline !== undefined &&
      facts.deadlinesOf(version, read.end).every((deadline) => deadline <= overdue);
    return hasExpired && !read.foundLock
      ? breach('expires', 'An expired version was read.', version, read)
      : undefined;
  }

  #missingId(read: VersionRequest): Violation | undefined {
    const { facts } = this;
    const isNamed = ({ id }: SentVersion): boolean => id === read.versionId;
    if (facts.versions.some((version) => isNamed(version) && facts.endedFor(version, read)))
      this.count('versions: deleted stays gone');
    // Only a DELETE finds a delete marker.
    const owed = facts
      .owedTo(read)
      .find((version) => isNamed(version) && (!version.isMarker || read.kind === 'delete'));
    return owed && breach('kept', 'An acknowledged version was said not to exist.', owed, owed.author, read);
  }

  /** Racing conditions miss each other if versioning is switched between them, or what one of them follows is removed. */
  #mayHaveDiverged(a: SentVersion, b: SentVersion): boolean {
    const spans = [a.author!, b.author!];
    const [start, end] = [
      Math.min(...spans.map((each) => each.start)),
      Math.max(...spans.map((each) => each.end)),
    ];
    if (spans.some((each) => spans.some((other) => other.end < each.start))) return false;
    const isUnseen = (version: SentVersion): boolean =>
      version.isMarker || this.facts.deadlinesOf(version, end).length > 0;
    return (
      (a.id === 'null') !== (b.id === 'null') ||
      this.facts.versions
        .filter(isUnseen)
        .some(({ removals }) => removals.some(({ at }) => at >= start && at <= end))
    );
  }

  /** Of two conditional writes that succeed, the later has seen the earlier, however much was broken. */
  #rivalsOf(write: VersionRequest): AcknowledgedVersion[] {
    const { facts } = this;
    const own = write.isConditional && write.outcome === 'done' ? facts.find(write.made) : undefined;
    return facts.acknowledged.filter(
      (rival) =>
        own &&
        rival !== own &&
        rival.author.isConditional &&
        rival.stamp <= own.stamp &&
        rival.began <= write.end &&
        !this.#mayHaveDiverged(rival, own) &&
        !facts.mayBeGone(rival, endOf(write), write) &&
        !facts.mayBeGone(own, endOf(rival.author), rival.author),
    );
  }

  /** `label` is the version that `read` took for the latest, if any. */
  #latest(read: VersionRequest, label: VersionLabel | undefined): Violation | undefined {
    const { facts } = this;
    const wrong = label && this.#shown(read, label);
    if (wrong) return wrong;
    const shown = facts.find(label);
    const isHidden = ({ isMarker, stamp }: SentVersion): boolean =>
      isMarker ||
      facts.versions.some(
        (marker) =>
          marker.isMarker &&
          marker.stamp > stamp &&
          marker.author !== read &&
          marker.began <= read.end &&
          mayBeStored(marker) &&
          !this.#endedFor(marker, read),
      );
    const isMissed = (version: SentVersion): boolean =>
      shown ? version.stamp > shown.stamp : !isHidden(version);
    const owed = facts.owedTo(read);
    if (owed.length > 0) this.count('versions: latest read');
    const missed = owed.find(isMissed);
    if (missed && shown)
      return breach('fresh', 'A read missed a later version.', missed, missed.author, shown, read);
    if (missed)
      return breach('certain', 'A key with a live version was missing.', missed, missed.author, read);
    const rival = this.#rivalsOf(read).find(isMissed);
    return rival && breach('exclusive', 'Two writes met the same condition.', rival.author, read);
  }

  #listing(read: VersionRequest, listed: NonNullable<VersionRequest['entries']>): Violation | undefined {
    const { facts } = this;
    const wrong = listed.map(({ label }) => this.#shown(read, label)).find(Boolean);
    if (wrong) return wrong;
    const stamps = listed.map(({ label }) => facts.find(label)!.stamp);
    // Between two pages, the versions that were listed may go, and another become the latest.
    const isInOrder = listed.every(
      ({ isLatest }, at) =>
        (read.isPaged || isLatest === (at === 0)) && (at === 0 || stamps[at]! < stamps[at - 1]!),
    );
    if (!isInOrder) return breach('fresh', `The versions of ${facts.key} are listed out of order.`, read);
    const owed = facts.owedTo(read);
    if (owed.length > 0) this.count('versions: listed');
    const missed = owed.find((version) => !listed.some(({ label }) => label === version.label));
    return missed && breach('kept', 'An acknowledged version is not listed.', missed, missed.author, read);
  }
}
