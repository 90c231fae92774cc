// Accounts, containers and their listings. Each function authorizes one call of the `Catalog`, which says how it fails.
import type { Action } from '#auth';
import type { Catalog, ContainerInfo, ContainerName, ListQuery, MetadataChange, ObjectRow } from '#catalog';
import type { Metadata, ObjectName, Version } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';

/** Sees the metadata as it would become, and throws to refuse it. */
type MetadataCheck = (merged: Metadata) => void;

export async function listAccount(
  caller: GatewayCaller,
  account: string,
  query: ListQuery,
): ReturnType<Catalog['listContainers']> {
  const { catalog, txn } = await admit(caller, 's3:ListAllMyBuckets', { account });
  return catalog.listContainers(txn, account, query);
}

export async function updateAccount(
  caller: GatewayCaller,
  account: string,
  change: MetadataChange,
  check?: MetadataCheck,
): Promise<{ created: boolean }> {
  const { catalog, txn } = await admit(caller, 'apus:UpdateAccount', { account });
  return catalog.updateAccount(txn, account, change, check);
}

/** A container's record, which many calls need. `action` is the call that needs it. */
export async function readContainer(
  caller: GatewayCaller,
  action: Action,
  name: ContainerName,
  options?: { fresh?: boolean },
): Promise<ContainerInfo> {
  const { catalog, txn } = await admit(caller, action, name);
  return catalog.container(txn, name, options);
}

export async function listContainer(
  caller: GatewayCaller,
  name: ContainerName,
  query: ListQuery,
  action: 's3:ListBucket' | 's3:ListBucketVersions' = 's3:ListBucket',
): ReturnType<Catalog['listObjects']> {
  const { catalog, txn } = await admit(caller, action, name);
  return catalog.listObjects(txn, name, query);
}

/** If the container exists already, this updates its metadata. */
export async function createContainer(
  caller: GatewayCaller,
  name: ContainerName,
  settings: { policy?: number; metadata: MetadataChange; check?: MetadataCheck },
): Promise<{ created: boolean }> {
  const { catalog, txn } = await admit(caller, 's3:CreateBucket', name);
  return catalog.putContainer(txn, name, settings);
}

export async function updateContainer(
  caller: GatewayCaller,
  name: ContainerName,
  change: MetadataChange,
  check?: MetadataCheck,
): Promise<void> {
  const { catalog, txn } = await admit(caller, 'apus:UpdateBucket', name);
  await catalog.updateContainer(txn, name, change, check);
}

export async function removeContainer(caller: GatewayCaller, name: ContainerName): Promise<void> {
  const { catalog, txn } = await admit(caller, 's3:DeleteBucket', name);
  await catalog.deleteContainer(txn, name);
}

/** For background jobs: every container of every account, hidden ones too. */
export async function* allContainers(
  caller: GatewayCaller,
): AsyncGenerator<{ name: ContainerName; info: ContainerInfo }, void> {
  const { catalog, txn } = await admit(caller, 'apus:Maintain', { account: '' });
  yield* catalog.allContainers(txn);
}

/** For migration: starts the epoch that follows `after`. It is a `conflict` unless `after` is the current one. */
export async function setContainerPolicy(
  caller: GatewayCaller,
  name: ContainerName,
  state: Pick<ContainerInfo, 'policy' | 'migration'>,
  after: Version,
): Promise<ContainerInfo> {
  const { catalog, txn } = await admit(caller, 'apus:Maintain', name);
  return catalog.setPolicy(txn, name, state, after);
}

/** For migration: stores an object's row in its container's listing. */
export async function recordRow(
  caller: GatewayCaller,
  name: ObjectName,
  row: ObjectRow,
  epoch: Version,
): ReturnType<Catalog['recordObject']> {
  const { catalog, txn } = await admit(caller, 'apus:Maintain', name);
  return catalog.recordObject(txn, name, row, epoch, []);
}
