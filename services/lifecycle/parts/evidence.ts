// Decides whether any manifest still names an upload's parts. When the devices leave any doubt, the parts are kept.
import { uploadOf } from '#gateway';
import { type Operation, Placement, type QuorumLookup, quorumLookup } from '#objects';
import type { ObjectName, Version } from '#protocol';
import type { DeviceId } from '#ring';
import { unheardWriteQuorum } from '../unheard.js';

/** Which manifests at one name have an upload's parts: none, or just the one that a read of that name gives. */
export type PartUse = { kind: 'none' } | { kind: 'current'; version: Version } | { kind: 'unsure' };

/**
 * Asks the devices, and not the catalog: a bucket that the catalog has lost may come back, and a manifest
 * whose commit is in doubt shows only as an archive.
 */
export async function lookUpKey(operation: Operation, name: ObjectName): Promise<QuorumLookup[]> {
  const topology = operation.core.context.topology.current;
  const policies = topology.policies.map(({ index }) => index);
  const lookups: QuorumLookup[] = [];
  // The policies are asked forwards and then backwards, so that a migration cannot move the manifest past the lookups.
  for (const policy of [...policies, ...policies.toReversed().slice(1)]) {
    lookups.push(await quorumLookup(operation, Placement.of(topology, policy, name), { everyone: true }));
  }
  return lookups;
}

/**
 * The primaries that did not answer, or whose empty answer proves nothing because their disk is still being
 * refilled.
 */
function unansweredPrimaries({ placement, answers }: QuorumLookup): DeviceId[] {
  return placement.primaries
    .map(({ id }) => id)
    .filter((id) => !answers.some(({ device, stat }) => device.id === id && stat.vouches));
}

/** The devices whose silence may keep parts from being freed. */
export function unansweredDevices(seen: QuorumLookup): DeviceId[] {
  return [...unansweredPrimaries(seen), ...unheardWriteQuorum(seen)];
}

/**
 * Any archive of a manifest of this upload keeps the parts, even an old or uncommitted one: either may yet be
 * the version that is read. Unless a client was told that the manifest is gone or was never written
 * (`expectsNone`), it also takes every primary to say that there is none, and so many handoffs that the rest cannot
 * have acknowledged one.
 */
export function partUseOf(id: string, lookups: readonly QuorumLookup[], expectsNone: boolean): PartUse {
  const manifests = new Set<Version>();
  let isEveryoneHeard = true;
  for (const seen of lookups) {
    const { placement, answers, verdict, hasQuorum } = seen;
    const unheard = unansweredPrimaries(seen).length;
    if (!hasQuorum || unheard * 2 >= placement.primaries.length || verdict.kind === 'unreadable')
      return { kind: 'unsure' };
    isEveryoneHeard &&= unansweredDevices(seen).length === 0;
    for (const { object } of answers.flatMap(({ stat }) => stat.records)) {
      if (uploadOf(object)?.id === id) manifests.add(object.version);
    }
  }
  const [version, another] = manifests;
  if (version === undefined) return { kind: expectsNone || isEveryoneHeard ? 'none' : 'unsure' };
  // A later Complete may have named other copies of the parts, in a manifest that only unheard devices hold.
  const isCurrent = lookups.some(
    (seen) =>
      seen.verdict.kind === 'found' &&
      seen.verdict.version === version &&
      unheardWriteQuorum(seen).length === 0,
  );
  return isCurrent && another === undefined ? { kind: 'current', version } : { kind: 'unsure' };
}
