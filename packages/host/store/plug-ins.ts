import { builtinTypes } from '#codec';
import type { Topology } from '#ring';
import type { StoreDir } from './dir.js';

/** Loads the erasure codes that are not built in, from DIR/etc. Do it before a topology is used. */
export async function loadPlugIns(dir: StoreDir, topology: Topology): Promise<void> {
  const builtIn: readonly string[] = builtinTypes;
  if (topology.policies.every((policy) => policy.kind === 'replication' || builtIn.includes(policy.ecType)))
    return;
  const { loadCodings } = await import('#objects');
  await loadCodings(topology, dir.settings.folder);
}
