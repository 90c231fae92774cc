// Accounts, containers and their listings. Each function authorizes one call of the `Catalog`, which says how it fails.
// Metadata holds ACLs and keys, so a client's change is answered only once the proxies have dropped the old header.
import {
  type Action,
  admitsReferrers,
  isGrantToOutsider,
  type OperationFacts,
  parseS3Acl,
  READ_ACL,
} from '#auth';
import {
  type Catalog,
  type ContainerInfo,
  type ContainerName,
  isHidden,
  type ListQuery,
  type MetadataChange,
  type ObjectRow,
} from '#catalog';
import { isFault, type Metadata, nextVersion, type ObjectName, type Version } from '#protocol';
import { requireFeature } from '#settings';
import { listReachableContainers } from './account-listing.js';
import { checkAcl, checkOwnership, expectPublicAclAllowed } from './buckets/access-checks.js';
import { changeSettings } from './buckets/change.js';
import { claimName, expectNameFree } from './buckets/claims.js';
import { lookUpBucket } from './buckets/lookup.js';
import { clearDeletedBucket } from './buckets/removal.js';
import {
  BUCKET_SETTINGS,
  type BucketSettings,
  checkSettings,
  initialMetadata,
  isEmpty,
  rulesIn,
  rulesOfSettings,
} from './buckets/settings.js';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { unlessMissing } from './missing.js';
import { ensureVersionsContainer, removeVersionsContainer } from './versions/container.js';
import { clientRowOf } from './versions/record.js';

/** Sees the metadata as it would become, and throws to refuse it. */
type MetadataCheck = (merged: Metadata) => void;

export async function listAccount(
  caller: GatewayCaller,
  account: string,
  query: ListQuery,
): ReturnType<Catalog['listContainers']> {
  const permit = await admit(caller, 's3:ListAllMyBuckets', { account });
  if (permit.decision.isPartial) return listReachableContainers(permit, account, query);
  return permit.catalog.listContainers(permit.txn, account, query);
}

export async function updateAccount(
  caller: GatewayCaller,
  account: string,
  change: MetadataChange,
  check?: MetadataCheck,
): Promise<{ created: boolean }> {
  const { catalog, txn } = await admit(caller, 'apus:UpdateAccount', { account });
  const outcome = await catalog.updateAccount(txn, account, change, check);
  await catalog.forgetEverywhere(txn, { account, container: '' });
  return outcome;
}

/** A container's record, which many calls need. `action` is the call that needs it, for any prefix or object. */
export async function readContainer(
  caller: GatewayCaller,
  action: Action,
  name: ContainerName,
  options?: { fresh?: boolean },
): Promise<ContainerInfo> {
  const { catalog, txn } = await admit(caller, action, name, { listing: 'pending', object: 'pending' });
  return catalog.container(txn, name, options);
}

/** What the query really lists. A limit of 0 shows no name, so whoever may list any part of the bucket may ask that. */
function listingOf({ limit, path, prefix = '', delimiter }: ListQuery): OperationFacts['listing'] {
  if (limit === 0) return 'pending';
  if (path === undefined) return { prefix, delimiter, limit };
  return { prefix: path && `${path.replace(/(?<!\/)\/+$/, '')}/`, delimiter: '/', limit };
}

/** With `rowsOnly`, the totals leave out the bucket's versions, so that their listing is neither asked nor needed. */
export async function listContainer(
  caller: GatewayCaller,
  name: ContainerName,
  { rowsOnly, ...query }: ListQuery & { rowsOnly?: boolean },
): ReturnType<Catalog['listObjects']> {
  const { catalog, txn } = await admit(caller, 's3:ListBucket', name, { listing: listingOf(query) });
  const page = await catalog.listObjects(txn, name, query, { withVersions: !rowsOnly });
  if (isHidden(name)) return page;
  return { ...page, entries: page.entries.map((entry) => ('name' in entry ? clientRowOf(entry) : entry)) };
}

export interface ContainerOptions {
  policy?: number;
  metadata: MetadataChange;
  check?: MetadataCheck;
  /**
   * The bucket has these from its first moment, except an ACL for outsiders, which waits for the claim of the name.
   * They are ignored if it exists already.
   */
  settings?: BucketSettings;
}

/** BlockPublicAcls also refuses the referrer rules of Swift's ACL. */
async function checkSwiftAcl(permit: Permit, name: ContainerName, change: MetadataChange): Promise<void> {
  if (!admitsReferrers(change[READ_ACL])) return;
  const info = await unlessMissing(lookUpBucket(permit, permit.txn, name, { fresh: true }));
  if (info) expectPublicAclAllowed(rulesIn(name, info));
}

/** Gives a new bucket its ACL for outsiders, or else deletes it, so that the client's next attempt does not find it. */
async function openNewBucket(permit: Permit, name: ContainerName, acl: string | undefined): Promise<void> {
  try {
    await claimName(permit, name);
    await changeSettings(permit, name, (current) => {
      checkAcl(rulesOfSettings(name, current), parseS3Acl(acl));
      return { ...current, acl };
    });
  } catch (error) {
    await deleteContainer(permit, name).catch((err: unknown) =>
      permit.context.log.warn(
        { txn: permit.txn, err },
        'a new bucket that did not get its ACL could not be deleted',
      ),
    );
    throw error;
  }
}

/** If the container exists already, this updates its metadata. */
export async function createContainer(
  caller: GatewayCaller,
  name: ContainerName,
  { settings = {}, ...options }: ContainerOptions,
): Promise<{ created: boolean }> {
  const permit = await admit(caller, 's3:CreateBucket', name);
  const { context, catalog, txn } = permit;
  if (settings.acl) permit.enforce('s3:PutBucketAcl', {});
  if (settings.versioning) permit.enforce('s3:PutBucketVersioning', {});
  if (settings['object-lock']) permit.enforce('s3:PutBucketObjectLockConfiguration', {});
  checkSettings(settings);
  checkOwnership(settings);
  await checkSwiftAcl(permit, name, options.metadata);
  const opens = parseS3Acl(settings.acl).some((grant) => isGrantToOutsider(grant, name.account));
  if (opens) await expectNameFree(permit, name);
  if (!isEmpty(settings)) await requireFeature(context, BUCKET_SETTINGS);
  const initial = opens ? { ...settings, acl: undefined } : settings;
  const hasSettings = !isEmpty(initial);
  await clearDeletedBucket(permit, name);
  const { created } = await catalog.putContainer(txn, name, {
    ...options,
    initialMetadata: hasSettings ? initialMetadata(initial, nextVersion(context)) : undefined,
  });
  if (!created) await catalog.forgetEverywhere(txn, name);
  else if (hasSettings) await changeSettings(permit, name, (current) => ({ ...initial, ...current }));
  if (created && settings.versioning) await ensureVersionsContainer(permit, name);
  if (created && opens) await openNewBucket(permit, name, settings.acl);
  return { created };
}

export async function updateContainer(
  caller: GatewayCaller,
  name: ContainerName,
  change: MetadataChange,
  check?: MetadataCheck,
): Promise<void> {
  const permit = await admit(caller, 'apus:UpdateBucket', name);
  const { catalog, txn } = permit;
  await checkSwiftAcl(permit, name, change);
  await catalog.updateContainer(txn, name, change, check);
  if (caller.requester.kind !== 'store') await catalog.forgetEverywhere(txn, name);
}

export async function removeContainer(caller: GatewayCaller, name: ContainerName): Promise<void> {
  await deleteContainer(await admit(caller, 's3:DeleteBucket', name), name);
}

async function deleteContainer(permit: Permit, name: ContainerName): Promise<void> {
  const { context, catalog, txn } = permit;
  if (isHidden(name)) return catalog.deleteContainer(txn, name);
  await catalog.deleteContainer(txn, name, (info) => removeVersionsContainer(permit, name, info));
  await catalog.forgetEverywhere(txn, name);
  // The bucket is gone whatever happens here. The sweep tries again, and so does the next creation of this name.
  await clearDeletedBucket(permit, name).catch((err: unknown) => {
    if (!isFault(err)) throw err;
    context.log.warn({ txn, err }, 'the settings of a deleted bucket could not be removed yet');
  });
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
