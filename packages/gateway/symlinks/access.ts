// A symlink is read with its reader's rights, as a dynamic manifest is. So whoever could store one that leads out of their
// own reach would get what lies there from any application that serves the link for them.
import { type ObjectName, pathOf, StoreError } from '#protocol';
import type { GatewayCaller, Permit } from '../caller.js';
import { decryptObject } from '../encryption/read.js';
import { ownsSegments, readManifest, splitSegmentName, staticSummary } from '../manifest.js';
import { openAllowed } from '../object-access.js';
import { unlessMissing } from '../missing.js';
import { authorizeSegments } from '../segment-access.js';
import { type Symlink, symlinkOf, targetOfSymlink } from './record.js';

/** The most links and manifests that are read to check one new link. */
const MAX_READS = 100;

/** The names that a read of this one goes on to. `isLeaf` is set for a segment that was no manifest when it was named. */
async function namesBehind(
  caller: GatewayCaller,
  name: ObjectName,
): Promise<{ name: ObjectName; isLeaf?: boolean }[]> {
  const { account } = name;
  const found = await unlessMissing(openAllowed(caller, name));
  if (!found) return [];
  const { permit, opened } = found;
  try {
    const { info } = opened;
    const link = symlinkOf(info);
    if (link) return [{ name: targetOfSymlink(link, account) }];
    await authorizeSegments(caller, 'limited', account, info.headers);
    if (!staticSummary(info) || ownsSegments(info)) return [];
    return (await readManifest(await decryptObject(permit, opened)))
      .filter((segment) => 'name' in segment)
      .map((segment) => ({ name: { account, ...splitSegmentName(segment.name) }, isLeaf: !segment.sub_slo }));
  } finally {
    opened.close();
  }
}

/**
 * Throws unless a writer under a policy may read the link's target, whatever is stored there later, and the links and
 * segments that it now leads on to. As in Swift, a writer whom no policy binds needs no right to the target.
 */
export async function authorizeSymlink(
  { caller, decision }: Permit,
  { account }: ObjectName,
  link: Symlink | undefined,
): Promise<void> {
  if (!link || decision.right !== 'limited') return;
  const target = targetOfSymlink(link, account);
  await caller.authorize('s3:GetObject', target, {});
  // Iterating over a map also reaches the entries that are added meanwhile.
  const toRead = new Map([[pathOf(target), target]]);
  for (const name of toRead.values()) {
    for (const next of await namesBehind(caller, name)) {
      await caller.authorize('s3:GetObject', next.name, {});
      if (!next.isLeaf) toRead.set(pathOf(next.name), next.name);
    }
    if (toRead.size > MAX_READS)
      throw new StoreError(
        'bad-request',
        `Under a policy, a symlink may lead to at most ${MAX_READS} links and manifests`,
      );
  }
}
