// Finds a version's files for an operator, who asks when things are broken. So it goes by what the devices hold, and
// needs neither the bucket's settings nor the catalog.
import {
  infoOf,
  locateIn,
  type Location,
  type ObjectInfo,
  Placement,
  policiesOf,
  quorumLookup,
} from '#objects';
import { isFault, latest, type ObjectName } from '#protocol';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { VersionError } from './errors.js';
import { hiddenNameOf, stampOfId } from './names.js';
import { fieldsOf, targetOfPointer } from './record.js';
import type { VersionChoice } from './types.js';

export interface VersionLocations {
  /** One for each policy that may hold the version. */
  locations: Location[];
  /** Is set if the version was asked for by its id, or a pointer names it. */
  versionId?: string;
  /** Where the key's own name lies, if its pointer led to the version. */
  pointer?: Location[];
}

/** While the catalog cannot name the container's policies, it gives those in which a device has a file of the name. */
async function locateName(permit: Permit, name: ObjectName): Promise<Location[]> {
  const { catalog, context, core, txn } = permit;
  const topology = context.topology.current;
  const known = await catalog.container(txn, name, { fresh: true }).then(policiesOf, (error: unknown) => {
    if (!isFault(error) || error.status < 500) throw error;
    return undefined;
  });
  const all = await Promise.all(
    (known ?? topology.policies.map(({ index }) => index)).map((policy) =>
      locateIn(core.begin(txn, name), Placement.of(topology, policy, name)),
    ),
  );
  const withFiles = all.filter(({ devices }) =>
    devices.some(({ holding }) => holding?.archives.length || holding?.tombstone),
  );
  return known || withFiles.length === 0 ? all : withFiles;
}

/** The record of the live object at these locations, if it can be read. */
async function recordAt(
  { context, core, txn }: Permit,
  name: ObjectName,
  locations: Location[],
): Promise<ObjectInfo | undefined> {
  const newest = latest(
    locations.flatMap(({ version, devices }) => [
      version,
      ...devices.map(({ holding }) => holding?.tombstone),
    ]),
  );
  const policy = locations.find(({ version }) => version === newest)?.policy.index;
  if (policy === undefined) return undefined;
  const placement = Placement.of(context.topology.current, policy, name);
  const { verdict, meta } = await quorumLookup(core.begin(txn, name), placement);
  return verdict.kind === 'found' ? infoOf(verdict.object, meta, policy) : undefined;
}

async function locateById(permit: Permit, name: ObjectName, versionId: string): Promise<VersionLocations> {
  const hidden = hiddenNameOf(name, stampOfId(versionId));
  const locations = await locateName(permit, hidden).catch((error: unknown) => {
    throw isFault(error, 'no-container') ? new VersionError('no-version') : error;
  });
  const held = await recordAt(permit, hidden, locations);
  if (held && fieldsOf(held).id !== versionId) throw new VersionError('no-version');
  return { locations, versionId };
}

/** Without an id, it follows the key's pointer. If there is none, or it cannot be read, it locates the key's own name. */
export async function locateVersion(
  caller: GatewayCaller,
  name: ObjectName,
  { versionId }: VersionChoice = {},
): Promise<VersionLocations> {
  const permit = await admit(caller, 'apus:Maintain', name);
  if (versionId !== undefined && stampOfId(versionId)) return locateById(permit, name, versionId);
  const locations = await locateName(permit, name);
  const held = await recordAt(permit, name, locations);
  const target = held && targetOfPointer(held);
  if (versionId !== undefined)
    return held && !target ? { locations, versionId } : locateById(permit, name, versionId);
  if (!target) return { locations };
  return { locations: await locateName(permit, target), versionId: fieldsOf(held).id, pointer: locations };
}
