// Which requests the promise "any m devices may go" covers. The quorums are worked out here again, so that the
// checker does not take the store's word for them.
import type { Placement } from '#objects';
import type { DeviceId } from '#ring';
import type { Request } from './history.js';

/** What was wrong during a request, if that was nothing but disks. */
export interface DiskLosses {
  gone: ReadonlySet<DeviceId>;
  /** The store has had its stated time to notice each of them. */
  areNoticed: boolean;
}

/** `readable`: the other disks hold enough of the newest version. `short`: they do not. */
export type Remains = 'readable' | 'short' | 'no object';

/** How many devices may go, by the promise "any m devices may go". */
export function toleratedLosses({ policy, primaries }: Placement): number {
  return policy.kind === 'replication' ? primaries.length - 1 : policy.m;
}

/** Whether the primaries and handoffs that are left could take a write; with duplication, in every region. */
export function hasWriteQuorum(placement: Placement, gone: ReadonlySet<DeviceId>): boolean {
  const { policy, primaries, handoffs, isDuplicated } = placement;
  const quorum = policy.kind === 'replication' ? Math.floor(primaries.length / 2) + 1 : policy.k + 1;
  const left = [...primaries, ...handoffs].filter(({ id }) => !gone.has(id));
  return primaries.every(
    (primary) => left.filter(({ region }) => !isDuplicated || region === primary.region).length >= quorum,
  );
}

export function isSurvivable(
  { kind, expects, conditions }: Pick<Request, 'kind' | 'expects' | 'conditions'>,
  placement: Placement,
  { gone, areNoticed }: DiskLosses,
  remains: Remains,
): boolean {
  if (gone.size > toleratedLosses(placement)) return false;
  if (kind === 'list') return conditions.catalogUp;
  // It takes more devices to say that there is no object than to read one.
  const canRead = remains === 'readable' || (remains === 'no object' && conditions.withinBounds);
  if (kind === 'get') return canRead;
  if (!areNoticed || !hasWriteQuorum(placement, gone)) return false;
  if (expects !== undefined) return canRead && conditions.withinBounds;
  return kind !== 'post' || canRead;
}
