// Carries out one action of a rule. The choice was made from a listing, which may be out of date, and by one clock. So each
// delete is conditional on all that the choice rested on, and on the devices' clocks.
import {
  confirmVersion,
  type GatewayCaller,
  isOnlyVersion,
  isSeenVersion,
  NULL_VERSION,
  removeObject,
  tagsIn,
  type VersionedInfo,
} from '#gateway';
import type { DueAction, LifecyclePolicy, VersionPlace } from '#lifecycle';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import { forEachLimited } from '#runtime';
import { judged, type SeenVersion } from './key-history.js';

const PARALLEL_LOOKUPS = 4;

export interface ChosenVersion {
  name: ObjectName;
  seen: SeenVersion;
  place: VersionPlace;
  due: DueAction;
  /** The one rule that `due` names. */
  policy: LifecyclePolicy;
  /** For a noncurrent version: the newer ones that give it its place. */
  witnesses: SeenVersion[];
}

async function expectSamePlace(
  caller: GatewayCaller,
  { name, seen, place, witnesses }: ChosenVersion,
): Promise<void> {
  const moved = new StoreError('precondition-failed', `${pathOf(name)}, whose other versions have changed`);
  if (place === 'alone' && !(await isOnlyVersion(caller, name, seen.versionId))) throw moved;
  await forEachLimited(witnesses, PARALLEL_LOOKUPS, async (witness) => {
    if (!isSeenVersion(await confirmVersion(caller, name, witness.versionId), witness)) throw moved;
  });
}

/** It is `precondition-failed` if the version is no longer due, or not yet by the devices' clocks. */
export async function deleteChosen(caller: GatewayCaller, chosen: ChosenVersion): Promise<void> {
  const { name, seen, place, due, policy } = chosen;
  const isStillDue = (info: VersionedInfo): boolean =>
    isSeenVersion(info, seen) && !!policy.ofVersion(name.object, judged(seen, tagsIn(info.headers)), place);
  const byId = { versionId: seen.versionId, beforeCommit: () => expectSamePlace(caller, chosen) };
  // A DELETE without an id adds a delete marker if the bucket has versions.
  await removeObject(caller, name, isStillDue, { notBefore: due.at, ...(due.action !== 'expire' && byId) });
}

/** Ends a DELETE of a null version that was cut short, and has left a marker in that version's place. */
export async function finishNullDelete(
  caller: GatewayCaller,
  name: ObjectName,
  marker: SeenVersion,
): Promise<void> {
  await removeObject(caller, name, (info) => !!info.isMarker && isSeenVersion(info, marker), {
    versionId: NULL_VERSION,
  });
}
