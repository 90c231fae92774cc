// Judges one key's versions against the locks that clients were told they had set, by the true date.
import type { LockChange } from '#protocol';
import type { Violation } from '../history.js';
import { endOf, type KeyFacts, mustSee, wasAcknowledged } from './facts.js';
import { breach, type CountCheck, type Moment, type SentVersion, type VersionRequest } from './history.js';

/** One part of a lock, as a request has set it. A legal hold lasts until Infinity. */
interface Claim {
  request: VersionRequest;
  mode: 'compliance' | 'governance' | 'hold';
  until: number;
}

function claimsIn(request: VersionRequest, { retention, legalHold }: LockChange = {}): Claim[] {
  const hold: Claim[] = legalHold ? [{ request, mode: 'hold', until: Infinity }] : [];
  return retention ? [{ request, ...retention }, ...hold] : hold;
}

export class LockCheck {
  constructor(
    private readonly facts: KeyFacts,
    private readonly count: CountCheck,
  ) {}

  violations(): (Violation | undefined)[] {
    return this.facts.versions
      .filter(({ isMarker }) => !isMarker)
      .flatMap((version) => {
        const claims = this.#claimsOn(version);
        if (claims.length === 0) return [];
        return [
          this.#destruction(version, claims),
          ...this.facts.requests.map((request) => this.#answer(version, claims, request)),
        ];
      });
  }

  #claimsOn(version: SentVersion): Claim[] {
    const { defaultRetention: period, clockErrors } = this.facts.history;
    const changes = this.facts.naming(version, 'set lock').filter(({ outcome }) => outcome === 'done');
    const claims = changes.flatMap((change) => claimsIn(change, change.lock));
    if (!wasAcknowledged(version) || version.id === 'null') return claims;
    const { author } = version;
    const byDefault = period && {
      mode: period.mode,
      until: author.dates.start - clockErrors.behind + period.ms,
    };
    return [
      ...claims,
      ...claimsIn(author, { ...author.lock, retention: author.lock?.retention ?? byDefault }),
    ];
  }

  /** Whether a bypass or a release may have weakened the claim by then. One that failed may have reached a device. */
  #mayBeLifted(version: SentVersion, { request, mode }: Claim, at: number): boolean {
    const lifts = ({ lock, bypassGovernance }: VersionRequest): boolean =>
      mode === 'hold' ? lock?.legalHold === false : mode === 'governance' && !!bypassGovernance;
    return this.facts
      .naming(version, 'set lock')
      .some(
        (other) =>
          other !== request &&
          lifts(other) &&
          other.start <= at &&
          !(other.outcome === 'done' && other.end < request.start),
      );
  }

  /** Most clocks may be somewhat ahead, so a retention may end that much early. */
  #isInForce(version: SentVersion, claim: Claim, { at, date }: Moment): boolean {
    return (
      claim.until > date + this.facts.history.clockErrors.ahead && !this.#mayBeLifted(version, claim, at)
    );
  }

  #destruction(version: SentVersion, claims: Claim[]): Violation | undefined {
    const { destroyed, removals } = version;
    if (!destroyed) return undefined;
    // A DELETE that won its majority before the lock was set, and then stalled, may still take effect.
    const yields = ({ mode, request }: Claim): boolean =>
      removals.some(
        ({ by, began, wasDisturbed }) =>
          (mode === 'governance' && by?.bypassGovernance) ||
          (request.operation === 'set lock' && began < request.end && wasDisturbed),
      );
    const broken = claims.find((claim) => this.#isInForce(version, claim, destroyed) && !yields(claim));
    if (!broken) this.count('lock: ended before a delete');
    const why = `A disk dropped a locked version at ${Math.floor(destroyed.at)} ms.`;
    return broken && breach('locked', why, version, broken.request, ...removals.map(({ by }) => by));
  }

  #answer(version: SentVersion, claims: Claim[], request: VersionRequest): Violation | undefined {
    const { operation, outcome, found, foundLock, lock, versionId } = request;
    const known = claims.filter((claim) => mustSee(request, claim.request));
    if (operation === 'get' && found === version.label && known.length > 0) {
      this.count('lock: read back');
      const shown = { compliance: 0, governance: 0, ...foundLock, hold: foundLock?.legalHold ? Infinity : 0 };
      const lost = known.find(
        (claim) => shown[claim.mode] < claim.until && !this.#mayBeLifted(version, claim, request.end),
      );
      return (
        lost && breach('locked', 'A read showed a weaker lock than was set.', version, lost.request, request)
      );
    }
    if (versionId !== version.id) return undefined;
    const inForce = known.filter((claim) => this.#isInForce(version, claim, endOf(request)));
    if (operation === 'delete version' && request.fault === 'locked' && inForce.length > 0) {
      this.count('lock: delete refused');
      if (request.isYearAhead) this.count('lock: held against a clock');
    }
    if (operation !== 'set lock' || outcome !== 'done' || lock?.retention === undefined) return undefined;
    const until = lock.retention?.mode === 'compliance' ? lock.retention.until : 0;
    const shortened = inForce.find((claim) => claim.mode === 'compliance' && until < claim.until);
    return shortened && breach('locked', 'A compliance date was shortened.', shortened.request, request);
  }
}
