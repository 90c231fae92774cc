// A read quorum meets every write that was made within the bounds. Beyond them, a write is acknowledged by handoffs, and
// a read may miss it. That is tolerable for a GET, but not for a decision to delete.
import type { QuorumLookup } from '#objects';
import type { DeviceId } from '#ring';

/**
 * The primaries and handoffs that gave no trustworthy answer, if they are enough to have acknowledged a write that no
 * other device knows of. Otherwise none.
 */
export function unheardWriteQuorum({ placement, answers }: QuorumLookup): DeviceId[] {
  const { policy, primaries, otherDevices, topology } = placement;
  const heard = new Set(answers.filter(({ stat }) => stat.vouches).map(({ device }) => device.id));
  const unheard = [...primaries, ...otherDevices]
    .map(({ id }) => id)
    .filter((id) => !heard.has(id) && topology.device(id));
  const quorum = policy.kind === 'replication' ? Math.floor(primaries.length / 2) + 1 : policy.k + 1;
  return unheard.length >= quorum ? unheard : [];
}
