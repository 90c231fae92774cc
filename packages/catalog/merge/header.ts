import type { ListingHeader, ListingKey, Version } from '#protocol';

export const NO_HEADER: ListingHeader = {
  life: { version: '', state: 'absent' },
  placement: { epoch: '', created: '', policy: 0, migration: null },
  modified: '',
  metadata: [],
  cleared: '',
  reclaimed: '',
};

export function later(a: Version, b: Version): Version {
  return a > b ? a : b;
}

/** The later of two values. Their content breaks a tie, so that all replicas choose alike. */
export function winner<T>(a: T, b: T, versionOf: (value: T) => string): T {
  if (versionOf(a) !== versionOf(b)) return versionOf(a) > versionOf(b) ? a : b;
  return JSON.stringify(a) >= JSON.stringify(b) ? a : b;
}

function tidy({ life, placement }: ListingHeader): Pick<ListingHeader, 'life' | 'placement'> {
  const { epoch, created, policy, migration } = placement;
  const { sealed } = migration ?? {};
  const move = migration && { from: migration.from, to: migration.to, ...(sealed && { sealed }) };
  return {
    life: { version: life.version, state: life.state },
    placement: { epoch, created, policy, migration: move },
  };
}

/** Commutative, associative and idempotent. Equal results have equal JSON. */
export function mergeHeaders(a: ListingHeader, b: ListingHeader): ListingHeader {
  const cleared = later(a.cleared, b.cleared);
  const items = new Map<string, ListingHeader['metadata'][number]>();
  for (const item of [...a.metadata, ...b.metadata]) {
    if (item[2] <= cleared) continue;
    const rival = items.get(item[0]);
    items.set(item[0], rival ? winner(rival, item, ([, , version]) => version) : item);
  }
  const [left, right] = [tidy(a), tidy(b)];
  return {
    life: winner(left.life, right.life, ({ version }) => version),
    placement: winner(left.placement, right.placement, ({ epoch }) => epoch),
    modified: later(a.modified, b.modified),
    metadata: [...items.values()].sort(([x], [y]) => (x < y ? -1 : 1)),
    cleared,
    reclaimed: later(a.reclaimed, b.reclaimed),
  };
}

export function sameHeader(a: ListingHeader, b: ListingHeader): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

export function exists({ life }: ListingHeader): boolean {
  return life.state === 'open' || life.state === 'closing';
}

/** What a replica says to rows whose writer saw the container in `epoch`. */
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
