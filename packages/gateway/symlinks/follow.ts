// Follows symlinks for a read. Each hop is a read of its own with the reader's rights, so a link gives nobody a right.
import { isFault, type ObjectName, pathOf, StoreError } from '#protocol';
import type { GatewayCaller, Permit } from '../caller.js';
import { checkName } from '../limits.js';
import { headAllowed, openAllowed } from '../object-access.js';
import type { OpenVersion, VersionedInfo, VersionReadOptions } from '../versions/types.js';
import { type Symlink, symlinkOf, targetOfSymlink } from './record.js';

/** The most links that one read passes. It is Swift's default. */
export const MAX_SYMLINK_HOPS = 2;

export interface LinkReadOptions extends VersionReadOptions {
  /** Which links are followed: all, unless this says otherwise. `versionId` chooses among the first name's versions. */
  follow?: 'static' | 'none';
  /** The ETag that a static link to this name would demand. */
  linkEtag?: string;
  /** Hears of each target before it is read. */
  onFollow?: (target: ObjectName) => void;
  /** The client's own key. The object at the end of the links must be encrypted with it. */
  customerKey?: Uint8Array;
}

/** A link that cannot be followed or made. Where Swift has words for that, the message is the same. */
export class SymlinkError extends StoreError {
  constructor(why: string, cause?: unknown) {
    super('conflict', why, cause);
    this.message = why;
  }
}

interface Hop {
  permit: Permit;
  info: VersionedInfo;
  opened?: OpenVersion;
}

/** An adopted link can name one of Swift's hidden containers. Not even a background job may follow that. */
function checkedTarget(link: Symlink, ownAccount: string): ObjectName {
  const target = targetOfSymlink(link, ownAccount);
  try {
    checkName(target);
  } catch (error) {
    throw new SymlinkError('The symlink names an object that no client can reach', error);
  }
  return target;
}

function expectEtag({ info, opened }: Hop, link: Symlink | undefined, wanted: string | undefined): void {
  // Static links in a row all have the ETag of the object at their end.
  const found = link?.etag ?? info.etag;
  if (wanted === undefined || wanted === found) return;
  opened?.close();
  throw new SymlinkError(`Object Etag '${found}' does not match X-Symlink-Target-Etag header '${wanted}'`);
}

async function follow<Found extends Hop>(
  read: (name: ObjectName, options: VersionReadOptions) => Promise<Found>,
  name: ObjectName,
  { follow: which, linkEtag, onFollow, ...options }: LinkReadOptions,
): Promise<Found> {
  const first = await read(name, options);
  let [found, wanted] = [first, linkEtag];
  for (let hops = 0; ; hops++) {
    const link = symlinkOf(found.info);
    expectEtag(found, link, wanted);
    if (!link || which === 'none' || (which === 'static' && link.etag === undefined)) break;
    found.opened?.close();
    if (hops === MAX_SYMLINK_HOPS)
      throw new SymlinkError(`Too many levels of symbolic links, maximum allowed is ${MAX_SYMLINK_HOPS}`);
    const target = checkedTarget(link, found.info.name.account);
    onFollow?.(target);
    wanted = link.etag;
    found = await read(target, { newest: options.newest }).catch((error: unknown) => {
      // A missing container or a delete marker at the target must not be taken for the link's own.
      throw isFault(error, 'not-found', 'no-container', 'no-account')
        ? new StoreError('not-found', `The target of ${pathOf(name)}`, error)
        : error;
    });
  }
  if (found === first) return first;
  // A client uses a version id and a lock with the name that it asked for, so these are the link's.
  const { versionId, lock } = first.info;
  return { ...found, info: { ...found.info, versionId, lock, viaLink: first.info } };
}

export function headFollowing(
  caller: GatewayCaller,
  name: ObjectName,
  options: LinkReadOptions = {},
): Promise<{ permit: Permit; info: VersionedInfo }> {
  return follow((hop, choice) => headAllowed(caller, 's3:GetObject', hop, choice), name, options);
}

/** Always close what it opened. `beforeHop` runs before each name is read, the first one too. */
export async function openFollowing(
  caller: GatewayCaller,
  name: ObjectName,
  options: LinkReadOptions = {},
  beforeHop?: (name: ObjectName) => Promise<unknown>,
): Promise<{ permit: Permit; opened: OpenVersion }> {
  const open = async (hop: ObjectName, choice: VersionReadOptions): Promise<Required<Hop>> => {
    if (beforeHop) await beforeHop(hop);
    const { permit, opened } = await openAllowed(caller, hop, choice);
    return { permit, opened, info: opened.info };
  };
  const { permit, opened, info } = await follow(open, name, options);
  if (!info.viaLink) return { permit, opened };
  return {
    permit,
    opened: { info, read: (start, end) => opened.read(start, end), close: () => opened.close() },
  };
}
