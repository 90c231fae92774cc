// Decides, without I/O, what it takes to move one object from what the two policies hold of it.
import type { Choice, Found } from '#objects';
import { latest, type MetaRecord, successorOf, type Version } from '#protocol';

/** The steps after which the new policy alone gives the answer that both give now. They are done in this order. */
export interface MovePlan {
  /** A DELETE that only the old policy has for certain. */
  tombstone?: Version;
  /**
   * The object to copy. The copy gets the successor of its version, which loses to every PUT and DELETE that
   * follows it.
   */
  copy?: Found;
  meta?: MetaRecord;
  /** Every new home must hold this version, or a later one, before the name counts as moved. */
  needs: Version | null;
  /** The old policy's archives, up to this version, can then go. */
  drop?: Version;
}

type Seen = Pick<Choice, 'verdict' | 'meta' | 'hasQuorum'>;

/** Gives a plan, or why there can be none now. `hasArchives`: some device of the old policy still holds one. */
export function planMove(old: Seen, fresh: Seen, hasArchives: boolean): MovePlan | string {
  if (!old.hasQuorum || !fresh.hasQuorum) return 'too few of its devices answer';
  const { kind, version } = old.verdict;
  const isSuperseded = fresh.verdict.version > version;
  const meta =
    old.meta && old.meta.version > latest([version, fresh.verdict.version, fresh.meta?.version])
      ? old.meta
      : undefined;
  // A POST that both have may have reached the new policy only in part.
  const carried = { meta: old.meta?.version === fresh.meta?.version ? old.meta : meta };

  if (kind === 'absent') return { ...carried, needs: null };
  if (kind === 'deleted') {
    // This may be the tombstone of an earlier drop, which is just below its copy.
    return {
      ...carried,
      tombstone: isSuperseded ? undefined : version,
      needs: version,
      drop: hasArchives ? version : undefined,
    };
  }

  const needs = successorOf(version);
  const isBrokenCopy = fresh.verdict.kind === 'unreadable' && fresh.verdict.version === needs;
  if (isSuperseded && !isBrokenCopy) return { ...carried, needs, drop: version };
  if (fresh.verdict.kind === 'deleted' && fresh.verdict.version === version)
    return { needs: version, drop: version };
  if (old.verdict.kind !== 'found') return 'it cannot be read. Repair it or delete it';
  return { ...carried, copy: old.verdict, needs, drop: version };
}
