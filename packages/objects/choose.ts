// Decides from the devices' answers which version of an object is current, and which archives can serve it. It does no
// I/O: quorum-lookup.ts asks the devices until the choice here stands.
import { newestCommitIn, newestIn } from '#archive';
import {
  latest,
  mergeAllMeta,
  type MetaRecord,
  type ObjectRecord,
  type ReplyOf,
  type Version,
} from '#protocol';
import type { Device } from '#ring';
import type { Index } from './coding.js';
import type { Placement } from './placement.js';

export interface DeviceAnswer {
  device: Device;
  stat: ReplyOf<'object.look'>;
}

/** An archive that a reader may use. */
export interface ArchiveSource {
  device: Device;
  index: Index;
  /** The archive's only fragment, if that came with the device's answer. */
  included?: { bytes: Uint8Array; checksum: number };
}

export interface Found {
  kind: 'found';
  version: Version;
  object: ObjectRecord;
  segmentSize: number;
  sources: ArchiveSource[];
}

/** A version is `unreadable` if it was committed, but the answers show too few of its archives. */
export type Verdict = Found | { kind: 'deleted' | 'unreadable' | 'absent'; version: Version };

export interface Choice {
  verdict: Verdict;
  meta: MetaRecord | undefined;
  /** The latest version of anything that was seen. */
  newest: Version;
  /** Enough primaries have answered for the verdict to stand. */
  hasQuorum: boolean;
  /** An uncommitted version is newer, so a device that was not asked may have its commit. */
  contested: boolean;
}

/**
 * Counts the slots whose answer can be trusted. While a ring change is under way, a slot needs its former primary too.
 */
function countTrustedSlots({ primaries, formerHomes }: Placement, answers: readonly DeviceAnswer[]): number {
  const trusted = new Set(answers.filter(({ stat }) => stat.vouches).map(({ device }) => device.id));
  return primaries.filter(
    (device, slot) => trusted.has(device.id) && trusted.has((formerHomes[slot] ?? device).id),
  ).length;
}

/** The archives of a version. Swift's timestamps can clash, so the ETag must agree too. */
export function sourcesOf(
  answers: readonly DeviceAnswer[],
  { version, etag }: ObjectRecord,
): ArchiveSource[] {
  return answers.flatMap(({ device, stat: { records, holding, included, bytes } }) => {
    if (!records.some(({ object }) => object.version === version && object.etag === etag)) return [];
    return holding.archives
      .filter((archive) => archive.version === version)
      .map(({ index }) => {
        const isIncluded = included?.version === version && included.index === index;
        return { device, index, included: isIncluded ? { bytes, checksum: included.checksum } : undefined };
      });
  });
}

function assemble({ coding }: Placement, answers: readonly DeviceAnswer[], version: Version): Verdict {
  const records = answers.flatMap(({ stat }) => stat.records);
  for (const { object, scheme, segmentSize } of records) {
    if (object.version !== version || scheme !== coding.scheme) continue;
    // One committed archive proves its siblings good, because a commit is sent only after a quorum of footers.
    const sources = sourcesOf(answers, object);
    if (coding.needed(sources.map((source) => source.index)))
      return { kind: 'found', version, object, segmentSize, sources };
  }
  return { kind: 'unreadable', version };
}

export function choose(placement: Placement, answers: readonly DeviceAnswer[]): Choice {
  const holdings = answers.map(({ stat }) => stat.holding);
  const archives = holdings.flatMap((holding) => holding.archives);
  const deleted = latest(holdings.map((holding) => holding.tombstone));
  const committed = newestCommitIn(holdings);
  const verdict: Verdict =
    committed > deleted
      ? assemble(placement, answers, committed)
      : { kind: deleted ? 'deleted' : 'absent', version: deleted };

  const quorum = verdict.kind === 'absent' ? placement.primaryWriteQuorum : placement.readQuorum;
  return {
    verdict,
    meta: mergeAllMeta(answers.map(({ stat }) => stat.meta)),
    newest: latest(holdings.map(newestIn)),
    hasQuorum: countTrustedSlots(placement, answers) >= quorum,
    contested: archives.some((archive) => archive.version > verdict.version),
  };
}

/** Whether a primary that answered lacks its archive, its commit, or the latest metadata or tombstone. */
export function isDegraded(
  { primaries, coding }: Placement,
  answers: readonly DeviceAnswer[],
  { verdict, meta }: Choice,
): boolean {
  if (verdict.kind === 'absent') return false;
  return answers.some(({ device, stat: { holding } }) => {
    const slot = primaries.findIndex((primary) => primary.id === device.id);
    if (verdict.kind === 'deleted')
      return holding.archives.some((archive) => archive.version <= verdict.version);
    if (slot < 0) return false;
    const isHome = holding.archives.some(
      ({ version, index, durable }) =>
        durable && version === verdict.version && index === coding.indexOf(slot),
    );
    return !isHome || (!!meta && meta.version > verdict.version && holding.meta !== meta.version);
  });
}

/** What is wrong with the copy of a device that has answered, in words for a trace. A late commit is no damage. */
export function damageOf(
  { primaries }: Placement,
  { device, stat: { holding } }: DeviceAnswer,
  { verdict: { kind, version } }: Choice,
): string | undefined {
  if (kind === 'absent' || kind === 'deleted') return undefined;
  if (holding.archives.some((archive) => archive.version >= version)) return undefined;
  if (holding.lost === version) return 'had a damaged archive, which it has moved to quarantine';
  return primaries.some(({ id }) => id === device.id) ? 'lacks its archive of this version' : undefined;
}
