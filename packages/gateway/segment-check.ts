// Finds out, without reading their bytes, whether the other objects that a read needs are all there: a large object's
// segments, and a symlink's target. Each is looked at with the caller's rights, as a read would.
import type { Location } from '#objects';
import { isFault, type ObjectName } from '#protocol';
import { forEachLimited } from '#runtime';
import type { GatewayCaller, Permit } from './caller.js';
import { parseDynamicManifest } from './dynamic-listing.js';
import { decryptInfo, decryptObject } from './encryption/read.js';
import { MAX_MANIFEST_DEPTH } from './large-objects.js';
import { checkName } from './limits.js';
import { ownsSegments, readManifest, splitSegmentName, staticSummary } from './manifest.js';
import { DYNAMIC_MANIFEST } from './object-headers.js';
import { describeContent, locateObject } from './read.js';
import { headFollowing, openFollowing } from './symlinks/follow.js';
import type { VersionedInfo } from './versions/types.js';

/** Each segment costs a call to every device. */
const MAX_CHECKED_SEGMENTS = 1000;
const PARALLEL_CHECKS = 4;

export interface BrokenSegment {
  /** `CONTAINER/OBJECT`, or `part N` for a multipart upload's, whose name is hidden. */
  label: string;
  how: 'missing' | 'changed' | 'forbidden' | 'unreadable';
}

export interface SegmentCheck {
  checked: number;
  /** False if there are more segments than were checked. */
  isComplete: boolean;
  /** Some segments are whatever a listing shows, so one that was deleted leaves no gap that could be noticed. */
  isListed: boolean;
  /** How many devices the weakest readable segment can lose. Null if there is none. */
  margin: number | null;
  /** The number of readable segments that lack an archive on one of their primary devices. */
  degraded: number;
  broken: BrokenSegment[];
}

interface WantedSegment {
  name: ObjectName;
  label: string;
  of: 'owner' | 'static' | 'dynamic';
  size: number;
  etag: string;
}

const labelOf = ({ container, object }: ObjectName): string => `${container}/${object}`;

const isAtHome = ({ devices, version }: Location): boolean =>
  devices.every(
    ({ primary, home, holding }) =>
      !primary ||
      holding?.archives.some((one) => one.version === version && one.index === home && one.durable),
  );

function howBroken(error: unknown): BrokenSegment['how'] {
  if (!isFault(error)) throw error;
  if (error.status === 404) return 'missing';
  return error.status === 401 || error.status === 403 ? 'forbidden' : 'unreadable';
}

class SegmentWalk {
  readonly result: SegmentCheck = {
    checked: 0,
    isComplete: true,
    isListed: false,
    margin: null,
    degraded: 0,
    broken: [],
  };

  constructor(private readonly permit: Permit) {}

  /** Checks the segments of an object, if it has any. */
  async descend(info: VersionedInfo, depth: number): Promise<void> {
    const found = staticSummary(info) ? await this.#named(info) : await this.#listed(info);
    const wanted = found.slice(0, MAX_CHECKED_SEGMENTS - this.result.checked);
    if (wanted.length < found.length) this.result.isComplete = false;
    this.result.checked += wanted.length;
    await forEachLimited(wanted, depth === 1 ? PARALLEL_CHECKS : 1, async (segment) => {
      const how = await this.#check(segment, depth).catch(howBroken);
      if (how) this.result.broken.push({ label: segment.label, how });
    });
  }

  /** Counts the archives of one object. While its container migrates, either policy may hold it. */
  weigh(locations: Location[]): BrokenSegment['how'] | undefined {
    const best = locations.toSorted((a, b) => (b.margin ?? -Infinity) - (a.margin ?? -Infinity))[0];
    if (!best || best.margin === null)
      return locations.every(({ devices }) => devices.every(({ holding }) => holding))
        ? 'missing'
        : 'unreadable';
    if (best.margin < 0) return 'unreadable';
    this.result.margin = Math.min(this.result.margin ?? Infinity, best.margin);
    if (!isAtHome(best)) this.result.degraded++;
    return undefined;
  }

  async #named({ name }: VersionedInfo): Promise<WantedSegment[]> {
    const { permit, opened } = await openFollowing(this.permit.caller, name);
    const manifest = await decryptObject(permit, opened);
    try {
      const of = ownsSegments(manifest.info) ? 'owner' : 'static';
      return (await readManifest(manifest)).flatMap((segment, at): WantedSegment[] => {
        if ('data' in segment) return [];
        const place = { account: name.account, ...splitSegmentName(segment.name) };
        const label = of === 'owner' ? `part ${at + 1}` : labelOf(place);
        return [{ name: place, label, of, size: segment.bytes, etag: segment.hash }];
      });
    } finally {
      manifest.close();
    }
  }

  async #listed({ name: { account }, headers }: VersionedInfo): Promise<WantedSegment[]> {
    const source = parseDynamicManifest(headers[DYNAMIC_MANIFEST] ?? '');
    if (!source) return [];
    const { caller, catalog, txn } = this.permit;
    const { container, prefix } = source;
    this.result.isListed = true;
    await caller.authorize('s3:ListBucket', { account, container }, { listing: { prefix } });
    const query = { prefix, limit: MAX_CHECKED_SEGMENTS + 1 };
    const { entries } = await catalog.listObjects(txn, { account, container }, query, { whole: true });
    return entries
      .filter((entry) => 'name' in entry)
      .map(({ name: object, size, etag }) => {
        const name = { account, container, object };
        return { name, label: labelOf(name), of: 'dynamic', size, etag };
      });
  }

  async #check(
    { name, of, size, etag }: WantedSegment,
    depth: number,
  ): Promise<BrokenSegment['how'] | undefined> {
    const { caller, objects, txn } = this.permit;
    // A part cannot be replaced, so it is enough that its archives are there.
    if (of === 'owner') return this.weigh(await objects.locate(txn, name));
    checkName(name);
    if (of === 'dynamic') {
      // A dynamic manifest may lie among its own segments, where it stands for its own bytes.
      const { info } = await headFollowing(caller, name, { follow: 'none' });
      if ((staticSummary(info) ?? info).size !== size || (info.listed ?? info).etag !== etag)
        return 'changed';
      return this.#checkStored(info, staticSummary(info) !== undefined, depth);
    }
    const found = await describeContent(caller, name);
    if (found.size !== size || found.etag !== etag) return 'changed';
    return this.#checkStored(found.info, found.kind !== 'plain', depth);
  }

  async #checkStored(
    info: VersionedInfo,
    isLarge: boolean,
    depth: number,
  ): Promise<BrokenSegment['how'] | undefined> {
    const how = this.weigh(await locateObject(this.permit.caller, info.name));
    if (how || !isLarge) return how;
    if (depth >= MAX_MANIFEST_DEPTH) return 'unreadable';
    await this.descend(info, depth + 1);
    return undefined;
  }
}

/** An ordinary object has nothing to check. A symlink's target counts as a segment. */
export async function checkSegments(caller: GatewayCaller, name: ObjectName): Promise<SegmentCheck> {
  const { permit, info } = await headFollowing(caller, name);
  const walk = new SegmentWalk(permit);
  if (info.viaLink) {
    walk.result.checked++;
    const how = walk.weigh(await locateObject(caller, info.name));
    if (how) walk.result.broken.push({ label: labelOf(info.name), how });
  }
  await walk.descend(await decryptInfo(permit, info), 1);
  return walk.result;
}
