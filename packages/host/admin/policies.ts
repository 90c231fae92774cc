// Adds a storage policy to a store, or a region to its policies. Either may bring new devices with it.
import { addPolicy, addRegion, type NewDevice, type NewPolicy, type Topology } from '#ring';
import { UsageError } from '../errors.js';
import { parseScheme, resolveScheme } from '../store/schemes.js';
import { devicesMatching, policyNamed } from './names.js';
import { freeNames, type JoinRequest, NEW_DEVICE, joiningDevicesOf, type JoinPlace } from './new-devices.js';
import { readHostState, joinRings } from './ring-changes.js';

export interface PolicyRingRequest extends JoinPlace {
  /** Devices that the store has, or new ones. The default is the default policy's devices. */
  device?: string[];
  partPower?: number;
}

/** A new policy as it is typed: the scheme of a code is `K+M` or `auto`. */
export type PolicyRequest =
  | Extract<NewPolicy, { kind: 'replication' }>
  | (Omit<Extract<NewPolicy, { kind: 'erasure_coding' }>, 'k' | 'm'> & { scheme: string });

async function policyOn(devices: readonly NewDevice[], wanted: PolicyRequest): Promise<NewPolicy> {
  if (wanted.kind === 'replication') return wanted;
  return { ...wanted, ...parseScheme(await resolveScheme(wanted.scheme, devices, wanted)) };
}

export async function addStorePolicy(
  folder: string,
  wanted: PolicyRequest,
  request: PolicyRingRequest,
): Promise<Topology> {
  const host = await readHostState(folder);
  const texts = request.device ?? [];
  const shared = new Set(texts.flatMap((text) => devicesMatching(host.topology, text)));
  const unknown = texts.filter((text) => devicesMatching(host.topology, text).length === 0);
  const added = joiningDevicesOf(host, unknown, request);
  const devices = request.device && [...shared, ...added.map(({ device }) => device)];
  const policy = await policyOn(
    devices ?? host.topology.ring(host.topology.defaultPolicy.index).devices,
    wanted,
  );
  return joinRings(host, added, (files, step) =>
    addPolicy(files, policy, { ...step, devices, partPower: request.partPower }),
  );
}

/** Without `texts`, a store that `apus up` made gets as many folders as its last region has devices. */
export async function addStoreRegion(
  folder: string,
  texts: readonly string[],
  request: JoinRequest,
): Promise<{ devices: NewDevice[]; before: Topology; topology: Topology }> {
  const host = await readHostState(folder);
  const known = host.topology.devices;
  const policies = request.policy?.map((name) => policyNamed(host.topology, name).index);
  if (texts.length === 0 && !host.config.created) throw new UsageError(`Name its devices: ${NEW_DEVICE}.`);
  const last = Math.max(...known.map(({ region }) => region));
  const names =
    texts.length > 0 ? texts : freeNames(host, known.filter(({ region }) => region === last).length);
  const added = joiningDevicesOf(host, names, request, last + 1);
  const devices = added.map(({ device }) => device);
  const topology = await joinRings(host, added, (files, step) =>
    addRegion(files, devices, { ...step, policies }),
  );
  return { devices, before: host.topology, topology };
}
