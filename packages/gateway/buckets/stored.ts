// Reads a bucket's settings from both places that keep them: its header, and one object in a hidden container. Whichever
// has the later revision counts.
import { z } from 'zod';
import {
  type Catalog,
  type CatalogAdmin,
  type ContainerInfo,
  containerInfo,
  type ContainerName,
  existing,
  hiddenContainerOf,
  Replicas,
  RESTORED,
} from '#catalog';
import { exists } from '#catalog/merge';
import {
  type Core,
  Lease,
  type Lookup,
  lookUpIn,
  type ObjectInfo,
  readRange,
  StripeReader,
  type Upload,
} from '#objects';
import {
  type ActorContext,
  latest,
  type ListingHeader,
  type ObjectName,
  pathOf,
  StoreError,
  successorOf,
  type Version,
} from '#protocol';
import { hasFeature } from '#settings';
import { collect } from '../body.js';
import {
  BUCKET_SETTINGS,
  doubtIn,
  mayHaveObject,
  recordIn,
  type SettingsRecord,
  unfinishedChange,
} from './settings.js';

/** The part of the gateway's stores that both copies are read with. */
export interface SettingsStores {
  context: ActorContext;
  core: Core;
  catalog: Catalog & CatalogAdmin;
}

export interface StoredSettings {
  replicas: Replicas;
  /** As a majority has it. */
  header: ListingHeader;
  record: SettingsRecord;
  /** The doubt about the header that `record` answers, if there is one. */
  doubt: Version | undefined;
}

/** The revision is in the object's metadata, where the condition of a write can see it. The settings are its body. */
const OBJECT_REVISION = 'x-object-sysmeta-settings-revision';
const SettingsBody = z.record(z.string(), z.string());

export function settingsObjectOf(bucket: ContainerName): ObjectName {
  return { ...hiddenContainerOf('settings', bucket), object: 'settings' };
}

export const revisionOf = (object: ObjectInfo | undefined): Version => object?.system[OBJECT_REVISION] ?? '';

export function uploadOfRecord({ revision, settings }: SettingsRecord): Upload {
  const body = Buffer.from(JSON.stringify(settings));
  const system = { [OBJECT_REVISION]: revision };
  return { body: [body], size: body.length, contentType: 'application/json', system };
}

export function replicasOf(
  context: ActorContext,
  txn: string,
  { account, container }: ContainerName,
): Replicas {
  return new Replicas(context, txn, { account, container });
}

/** Unlike a client's read, this takes a read quorum, and so never accepts a version that was replaced. */
export const isSure = ({ state, hasQuorum }: Lookup): boolean => state !== 'unsure' && hasQuorum;

/** Reads the settings object from the devices of the container's policies, and asks nothing of the catalog. */
export async function readSettingsObject(
  core: Core,
  txn: string,
  container: ContainerInfo,
  name: ObjectName,
): Promise<{ lookup: Lookup; record?: SettingsRecord }> {
  const operation = core.begin(txn, name);
  const lease = new Lease(operation);
  let stripes: StripeReader | undefined;
  try {
    const lookup = await lookUpIn(operation, container, name, { lease });
    const { current } = lookup;
    if (!current) return { lookup };
    stripes = new StripeReader(operation, current.placement, current.found, lease);
    const body = await collect(readRange(operation, current, stripes, [0, current.info.stored.size]));
    const settings = SettingsBody.parse(JSON.parse(body.toString()));
    return { lookup, record: { revision: revisionOf(current.info), settings } };
  } finally {
    stripes?.close();
    lease.release();
  }
}

/** Throws `no-container`, or `unavailable` if either copy cannot be read by a quorum. */
export async function readStored(
  stores: SettingsStores,
  txn: string,
  bucket: ContainerName,
): Promise<StoredSettings> {
  const { context, core, catalog } = stores;
  const replicas = replicasOf(context, txn, bucket);
  const header = existing(replicas.key, (await replicas.read()).header);
  const info = containerInfo(header);
  const doubt = doubtIn(info, hasFeature(context, BUCKET_SETTINGS));
  const stored = { replicas, header, doubt, record: recordIn(info) };
  if (!doubt && !mayHaveObject(info)) return stored;

  const { revision } = stored.record;
  const name = settingsObjectOf(bucket);
  const hidden = (await replicasOf(context, txn, name).read()).header;
  if (hidden.life.state === 'deleted') {
    // Only a bucket's deletion removes that container, so the header was rebuilt from replicas that missed it.
    const isOfDeletedBucket = doubt && revision && !unfinishedChange(info);
    return isOfDeletedBucket
      ? { ...stored, record: { revision: successorOf(revision), settings: {} } }
      : stored;
  }
  // A scrub restores containers in any order, so the object may exist although the catalog lacks its container.
  const container = exists(hidden) ? containerInfo(hidden) : info;
  const { lookup, record } = await readSettingsObject(core, txn, container, name);
  if (!isSure(lookup)) throw new StoreError('unavailable', pathOf(name));
  // An object from before `cleared` was left behind by a deleted bucket of the same name.
  if (!lookup.current || !record || record.revision <= latest([revision, header.cleared])) return stored;
  if (!exists(hidden)) {
    const { version: created, policy } = lookup.current.info;
    await catalog.restoreContainer(txn, name, { created, policy, metadata: { [RESTORED]: 'yes' } });
  }
  return { ...stored, record };
}
