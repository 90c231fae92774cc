// A container's record is all the state that a migration has. Each phase is one epoch of it.
import {
  type ContainerInfo,
  type ContainerName,
  hiddenContainersOf,
  NAME_CLAIMS,
  placementOf,
} from '#catalog';
import { type Gateway, type GatewayCaller, listContainer, setContainerPolicy } from '#gateway';
import { type ActorContext, containerPathOf, isFault, StoreError } from '#protocol';
import { newContainerRefusal, type Topology } from '#ring';

export type Move = NonNullable<ContainerInfo['migration']>;

/** Reads look in both policies in every phase. Writes go to the old one, then to the new, then only to the new. */
export type Phase = 'announced' | 'switched' | 'sealed';

export function phaseOf(policy: number, { to, sealed }: Move): Phase {
  return policy !== to ? 'announced' : sealed ? 'sealed' : 'switched';
}

export async function recordOf(
  caller: GatewayCaller,
  name: ContainerName,
): Promise<ContainerInfo | undefined> {
  return listContainer(caller, name, { limit: 0, rowsOnly: true }).then(
    ({ info }) => info,
    (error: unknown) => {
      if (!isFault(error, 'no-container')) throw error;
      return undefined;
    },
  );
}

function refusalOf(topology: Topology, { migration }: ContainerInfo, to: number): string | undefined {
  const target = topology.policy(to);
  if (!target) return `There is no storage policy ${to}.`;
  if (!migration) return newContainerRefusal(target);
  return `It is moving to policy "${topology.policy(migration.to)?.name}". Let that finish first.`;
}

/** A refusal to migrate, whose message says why. */
export class MigrationRefused extends Error {
  override readonly name = 'MigrationRefused';
}

async function announce(
  context: ActorContext,
  caller: GatewayCaller,
  name: ContainerName,
  info: ContainerInfo,
  to: number,
): Promise<boolean> {
  const { policy, migration, epoch } = info;
  if ((migration?.to ?? policy) === to) return !!migration;
  const refusal = refusalOf(context.topology.current, info, to);
  if (refusal) throw new MigrationRefused(`${containerPathOf(name)} cannot be migrated. ${refusal}`);
  await setContainerPolicy(caller, name, { policy, migration: { from: policy, to } }, epoch);
  return true;
}

/** Begins the migration of a container's hidden containers to its policy. Gives those that are moving to any policy. */
export async function migrateHiddenContainers(
  context: ActorContext,
  caller: GatewayCaller,
  name: ContainerName,
  to: number,
): Promise<ContainerName[]> {
  const moving: ContainerName[] = [];
  for (const hidden of hiddenContainersOf(name)) {
    const info = await recordOf(caller, hidden);
    if (info && (info.migration || (await announce(context, caller, hidden, info, to)))) moving.push(hidden);
  }
  return moving;
}

/**
 * The claims of names belong to no container, and no command can name theirs. So they follow the default policy, which
 * lets any other policy be emptied and removed. Says whether they are moving.
 */
export async function migrateNameClaims(
  context: ActorContext,
  caller: GatewayCaller,
  info: ContainerInfo,
): Promise<boolean> {
  const { index } = context.topology.current.defaultPolicy;
  return !!info.migration || announce(context, caller, NAME_CLAIMS, info, index);
}

/**
 * Records that a container is to move to policy `to`; a reconstructor does the rest. Gives the containers that are
 * moving: the one that was named, and the hidden ones with its S3 parts, settings and versions. It is safe to repeat.
 */
export async function beginMigration(
  context: ActorContext,
  gateway: Gateway,
  name: ContainerName,
  to: number,
): Promise<ContainerName[]> {
  const caller = gateway.storeCaller(`migrate-${context.random.hex(8)}`);
  const { info } = await listContainer(caller, name, { limit: 0, rowsOnly: true });
  const own = (await announce(context, caller, name, info, to)) ? [name] : [];
  return [...own, ...(await migrateHiddenContainers(context, caller, name, to))];
}

/** Any one replica may answer a proxy, so all must have the epoch before anything rests on it. */
export async function spreadEpochToReplicas(
  context: ActorContext,
  txn: string,
  key: ContainerName,
  { epoch }: ContainerInfo,
): Promise<void> {
  const { callDevice, topology } = context;
  const { homes, former } = placementOf(topology.current, key);
  const devices = [...new Set([...homes, ...former])].filter((id) => topology.current.device(id));
  const copies = await Promise.all(
    devices.map(async (device) => ({
      device,
      ...(await callDevice(device, 'catalog.look', { device, key }, { txn })),
    })),
  );
  const { header } = copies.find((copy) => copy.header.placement.epoch >= epoch) ?? {};
  if (!header) throw new StoreError('unavailable', `the record of ${containerPathOf(key)}`);
  const behind = copies.filter(
    (copy) =>
      copy.header.placement.epoch < epoch &&
      (homes.includes(copy.device) || copy.header.placement.epoch !== ''),
  );
  await Promise.all(
    behind.map(({ device }) =>
      callDevice(device, 'catalog.merge', { device, key, header, rows: [] }, { txn }),
    ),
  );
}
