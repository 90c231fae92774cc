import { connectCatalog } from '#catalog';
import { policiesOf } from '#objects';
import { type ActorContext, isFault } from '#protocol';

async function hasFiles({ callDevice, topology }: ActorContext, policy: number): Promise<boolean> {
  const replies = await Promise.all(
    topology.current.devices.map(({ id: device }) =>
      callDevice(device, 'repair.digests', { device, policy, from: 0 }),
    ),
  );
  return replies.some(({ total }) => total > 0);
}

/** The policies that no device has a file of and no container names. When anyone fails to answer, none. */
export async function unusedPolicies(context: ActorContext): Promise<Set<number>> {
  const unused = new Set<number>();
  try {
    for (const { index } of context.topology.current.policies)
      if (!(await hasFiles(context, index))) unused.add(index);
    if (unused.size === 0) return unused;
    for await (const { info } of connectCatalog(context).allContainers('reload'))
      for (const policy of policiesOf(info)) unused.delete(policy);
    return unused;
  } catch (error) {
    if (!isFault(error)) throw error;
    return new Set();
  }
}
