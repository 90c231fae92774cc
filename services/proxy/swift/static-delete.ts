import {
  actionFor,
  checkName,
  isLockInForce,
  MAX_MANIFEST_DEPTH,
  NULL_VERSION,
  objectFact,
  openStored,
  ownsSegments,
  readContainer,
  readManifest,
  splitSegmentName,
  staticSummary,
  type StoredSegment,
  symlinkOf,
  type VersionChoice,
  type VersionedInfo,
  versioningOf,
} from '#gateway';
import type { ObjectName } from '#protocol';
import type { HttpReply } from '../http/types.js';
import { quote } from '../shared/escape.js';
import { type SwiftCall, versionAsked } from './call.js';
import { deletionReply } from './deletion.js';
import { type Precondition, preconditionOf } from './preconditions.js';
import { asFailure, SwiftError } from './replies.js';

const MAX_NESTED_MANIFESTS = 10_000;

/** Whether a DELETE without a version id only hides this version, which then still needs its segments. */
async function outlivesMarker({ caller }: SwiftCall, { name, versionId }: VersionedInfo): Promise<boolean> {
  if (versionId !== NULL_VERSION) return versionId !== undefined;
  const container = await readContainer(caller, 's3:DeleteObject', name, { fresh: true });
  return versioningOf(container)?.status !== 'Suspended';
}

async function segmentsOf(
  call: SwiftCall,
  name: ObjectName,
  { versionId }: VersionChoice,
  condition?: Precondition,
): Promise<StoredSegment[]> {
  checkName(name);
  const opened = await openStored(call.caller, name, { versionId, follow: 'none' });
  try {
    const isLink = !!symlinkOf(opened.info);
    if (!isLink && !staticSummary(opened.info)) throw new SwiftError(400, 'Not an SLO manifest');
    if (condition && !condition(opened.info)) throw new SwiftError(412, 'Precondition Failed');
    // Otherwise a request that is refused would leave the object without its segments.
    await call.caller.authorize(actionFor('s3:DeleteObject', versionId), name, {
      object: objectFact(opened.info),
      versionId,
    });
    // A multipart object's parts are freed by the part clean-up, once the manifest has gone. A link goes alone.
    if (isLink || ownsSegments(opened.info)) return [];
    if (versionId === undefined && (await outlivesMarker(call, opened.info))) return [];
    if (isLockInForce(opened.info.lock, call.proxy.clock.now()))
      throw new SwiftError(403, '403 Forbidden: object lock protects this manifest, so its segments stay');
    return (await readManifest(opened)).filter((segment) => 'name' in segment);
  } finally {
    opened.close();
  }
}

/**
 * `?multipart-manifest=delete`. A manifest goes after its segments, and is kept if one of them could not be
 * deleted.
 */
export function deleteStaticObject(call: SwiftCall, { account, container, object }: ObjectName): HttpReply {
  return deletionReply(call, account, async (deletion) => {
    const visited = new Set<string>();
    const removeTree = async (path: string, depth: number): Promise<void> => {
      if (visited.has(path)) return;
      if (visited.add(path).size > MAX_NESTED_MANIFESTS || depth > 2 * MAX_MANIFEST_DEPTH) {
        throw new SwiftError(400, 'Too many nested manifests to delete.');
      }
      const choice = depth === 1 ? versionAsked(call) : {};
      let segments: StoredSegment[];
      try {
        const condition = depth === 1 ? preconditionOf(call.http.headers) : undefined;
        segments = await segmentsOf(call, { account, ...splitSegmentName(path) }, choice, condition);
      } catch (error) {
        const { status, message } = asFailure(error);
        return deletion.failed(quote(path), status, error instanceof SwiftError ? message : undefined);
      }
      const failuresBefore = deletion.errors.length;
      await deletion.remove(new Set(segments.filter((segment) => !segment.sub_slo).map(({ name }) => name)));
      for (const { name, sub_slo } of segments) if (sub_slo) await removeTree(name, depth + 1);
      if (deletion.errors.length === failuresBefore) await deletion.remove([path], choice);
    };
    await removeTree(`/${container}/${object}`, 1);
  });
}
