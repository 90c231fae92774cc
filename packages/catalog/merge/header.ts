import type { ListingHeader, ListingKey, Version } from '#protocol';
import { addedFields, winners } from './added-fields.js';

type Life = ListingHeader['life'];
type Placement = ListingHeader['placement'];
type MetadataItem = ListingHeader['metadata'][number];

export const NO_HEADER: ListingHeader = {
  life: { version: '', state: 'absent' },
  placement: { epoch: '', created: '', policy: 0, migration: null },
  modified: '',
  metadata: [],
  cleared: '',
  reclaimed: '',
};

const BASE_FIELDS = {
  header: new Set(['life', 'placement', 'modified', 'metadata', 'cleared', 'reclaimed']),
  life: new Set(['version', 'state']),
  placement: new Set(['epoch', 'created', 'policy', 'migration']),
  migration: new Set(['from', 'to', 'sealed']),
};

export function later(a: Version, b: Version): Version {
  return a > b ? a : b;
}

function baseLife({ version, state }: Life): Life {
  return { version, state };
}

function basePlacement({ epoch, created, policy, migration }: Placement): Placement {
  if (!migration) return { epoch, created, policy, migration };
  const { from, to, sealed } = migration;
  return { epoch, created, policy, migration: { from, to, ...(sealed && { sealed }) } };
}

/** The header without its added fields. */
export function baseHeader({
  life,
  placement,
  modified,
  metadata,
  cleared,
  reclaimed,
}: ListingHeader): ListingHeader {
  return {
    life: baseLife(life),
    placement: basePlacement(placement),
    modified,
    metadata,
    cleared,
    reclaimed,
  };
}

function mergeLives(a: Life, b: Life): Life {
  const kept = winners(a, b, ({ version }) => version, baseLife);
  return { ...baseLife(kept[0]), ...addedFields(kept, BASE_FIELDS.life) };
}

function mergePlacements(a: Placement, b: Placement): Placement {
  const kept = winners(a, b, ({ epoch }) => epoch, basePlacement);
  const base = basePlacement(kept[0]);
  const migrations = kept.flatMap(({ migration }) => migration ?? []);
  const migration = base.migration && {
    ...base.migration,
    ...addedFields(migrations, BASE_FIELDS.migration),
  };
  return { ...base, migration, ...addedFields(kept, BASE_FIELDS.placement) };
}

/** The latest item of each name that is later than `cleared`, by name. */
function mergeMetadata(items: readonly MetadataItem[], cleared: Version): MetadataItem[] {
  const versionOf = ([, , version]: MetadataItem): Version => version;
  const byName = new Map<string, MetadataItem>();
  for (const item of items) {
    if (versionOf(item) <= cleared) continue;
    const [name] = item;
    const [latest] = winners(byName.get(name) ?? item, item, versionOf, (whole) => whole);
    byName.set(name, latest);
  }
  return [...byName.values()].sort(([x], [y]) => (x < y ? -1 : 1));
}

/** Commutative, associative and idempotent. Equal results have equal JSON. */
export function mergeHeaders(a: ListingHeader, b: ListingHeader): ListingHeader {
  const cleared = later(a.cleared, b.cleared);
  return {
    life: mergeLives(a.life, b.life),
    placement: mergePlacements(a.placement, b.placement),
    modified: later(a.modified, b.modified),
    metadata: mergeMetadata([...a.metadata, ...b.metadata], cleared),
    cleared,
    reclaimed: later(a.reclaimed, b.reclaimed),
    ...addedFields([a, b], BASE_FIELDS.header),
  };
}

/** Whether two merged headers are the same apart from added fields. */
export function sameBaseHeader(a: ListingHeader, b: ListingHeader): boolean {
  return sameHeader(baseHeader(a), baseHeader(b));
}

export function sameHeader(a: ListingHeader, b: ListingHeader): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

export function exists({ life }: ListingHeader): boolean {
  return life.state === 'open' || life.state === 'closing';
}

/** Whether a replica with this header takes rows whose writer saw the container in `epoch`. */
export function admission(
  header: ListingHeader,
  epoch: Version,
): 'taken' | 'unchecked' | 'closing' | 'stale' {
  if (header.placement.epoch < epoch) return 'unchecked';
  if (header.placement.epoch > epoch || header.life.state === 'deleted') return 'stale';
  return header.life.state === 'closing' ? 'closing' : 'taken';
}

/** A key for maps, and for logs. */
export function labelOf({ account, container }: ListingKey): string {
  return JSON.stringify(container ? [account, container] : [account]);
}
