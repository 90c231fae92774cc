// The part of the decision that says from where each missing archive comes, and which handoffs stand in for primaries
// that have been away too long.
import { canStandIn, type Placement } from '#objects';
import type { Version } from '#protocol';
import type { ArchiveLocation, Transfer } from './plan.js';
import type { ObjectState } from './object-state.js';

/** A separate handoff for the archive of each primary that is overdue, unless one has it already. */
export function handoffsFor(
  objectState: ObjectState,
  sources: readonly ArchiveLocation[],
): ArchiveLocation[] {
  const { placement, primaries, conditions } = objectState;
  const overdue = placement.primaries.flatMap((device, slot) => {
    const index = placement.coding.indexOf(slot);
    // A full disk keeps safely what it has. One that is read-only or failing may be about to die.
    const takes = primaries[slot]?.takes ?? 'nothing';
    const hasIt = sources.some((location) => location.device.id === device.id && location.index === index);
    const isSafe = takes === 'all' || (takes === 'updates' && hasIt);
    return !isSafe && conditions.overdue.has(device.id) ? [{ device, index }] : [];
  });
  if (overdue.length === 0) return [];
  const serving = sources.filter(({ device }) => objectState.homeOf(device) === undefined);
  const free = placement.handoffs.filter(
    (handoff) =>
      objectState.viewOf(handoff)?.takes === 'all' && !sources.some(({ device }) => device.id === handoff.id),
  );
  return overdue.flatMap(({ device: primary, index }) => {
    const served = serving.findIndex(
      (location) => location.index === index && canStandIn(placement, location.device, primary),
    );
    if (served >= 0) {
      serving.splice(served, 1);
      return [];
    }
    const at = free.findIndex((handoff) => canStandIn(placement, handoff, primary));
    return at < 0 ? [] : free.splice(at, 1).map((device) => ({ device, index }));
  });
}

/** Leaves out disks that are read-only or failing, if the others are enough. */
export function soundSources(
  objectState: ObjectState,
  sources: readonly ArchiveLocation[],
): readonly ArchiveLocation[] {
  const sound = sources.filter(({ device }) => objectState.viewOf(device)?.takes !== 'nothing');
  const isEnough =
    sound.length < sources.length && objectState.placement.coding.needed(sound.map(({ index }) => index));
  return isEnough ? sound : sources;
}

/**
 * How each target gets its archive. In order of preference: a copy of one that is on its way here or lies in the
 * same region, a rebuild within the region, a copy of its twin in another, and a rebuild from everywhere.
 */
export function planTransfers(
  { coding, primaries }: Placement,
  version: Version,
  sources: readonly ArchiveLocation[],
  targets: readonly ArchiveLocation[],
): Transfer[] {
  const isHome = ({ device, index }: ArchiveLocation): boolean =>
    primaries.some(({ id }, slot) => id === device.id && coding.indexOf(slot) === index);
  const planned = new Map<string, Transfer>();
  for (const target of targets) {
    const { region } = target.device;
    const near = sources.filter(({ device }) => device.region === region);
    const nearFirst = [...near, ...sources.filter((source) => !near.includes(source))];
    const twins = nearFirst.filter(({ index }) => index === target.index);
    const yields = (locations: readonly ArchiveLocation[]): boolean =>
      !!coding.needed(
        locations.map(({ index }) => index),
        [target.index],
      );
    const add = (kind: Transfer['kind'], group: string, from: ArchiveLocation[]): void => {
      const transfer = planned.get(`${region} ${group}`) ?? { kind, version, sources: from, targets: [] };
      transfer.targets.push(target);
      planned.set(`${region} ${group}`, transfer);
    };

    if (twins.some((twin) => near.includes(twin) || !isHome(twin)))
      add('copy', `copy ${target.index}`, twins);
    else if (yields(near)) add('rebuild', 'near', near);
    else if (twins.length > 0) add('copy', `copy ${target.index}`, twins);
    else if (yields(sources)) add('rebuild', 'far', nearFirst);
  }
  return [...planned.values()];
}
