// Puts the files that an operator has edited in DIR/etc in force. A policy may be removed or recoded only when every
// device and the catalog confirm that it is unused.
import { connectCatalog } from '#catalog';
import { policiesOf } from '#objects';
import { type ActorContext, isFault } from '#protocol';
import { CONF_FILE } from '#ring';
import { changeSettings, withHandEdits } from '../store/change-settings.js';
import type { StoreDir } from '../store/dir.js';
import { loadSettings, noStore } from '../store/local-settings.js';
import { ifRunning } from '../store/session.js';

async function hasFiles({ callDevice, topology }: ActorContext, policy: number): Promise<boolean> {
  const replies = await Promise.all(
    topology.current.devices.map(({ id: device }) =>
      callDevice(device, 'repair.digests', { device, policy, from: 0 }),
    ),
  );
  return replies.some(({ total }) => total > 0);
}

/**
 * The policies that no device has a file of and no container names. If anyone fails to answer, none counts as unused.
 */
async function unusedPolicies(context: ActorContext): Promise<Set<number>> {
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

/** Gives the names of the edited files, and the version of the settings that has the edits, unless they were discarded. */
export async function reloadSettings(
  dir: StoreDir,
  { discard }: { discard?: boolean },
): Promise<{ edited: string[]; version?: number }> {
  const base = await loadSettings(dir);
  if (!base) throw noStore(dir);
  const edits = await dir.settings.handEdits();
  const edited = [...edits.keys()];
  if (edited.length === 0) return { edited };
  if (discard) {
    await dir.settings.discardHandEdits();
    return { edited };
  }
  const unused = edits.has(CONF_FILE)
    ? await ifRunning(dir.root, ({ context }) => unusedPolicies(context))
    : undefined;
  const { settings } = await changeSettings(
    dir.root,
    (files) => withHandEdits(files, edits, base.bundle.files),
    {
      holdsData: (policy) => !unused?.has(policy),
    },
  );
  return { edited, version: settings.bundle.version };
}
