// POST and unconditional DELETE. Each writes one small record, a `.meta` file or a tombstone, on a write quorum, and
// then updates the listing.
import { newestIn } from '#archive';
import type { Catalog } from '#catalog';
import {
  type Holding,
  isFault,
  justAfter,
  latest,
  mergeMeta,
  type Metadata,
  type MetaRecord,
  nextVersion,
  type ObjectName,
  pathOf,
  type RequestOf,
  StoreError,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import type { Operation } from './core.js';
import { headersToStore } from './kept-headers.js';
import { checkMetadata } from './limits.js';
import { listWrite } from './listing.js';
import { deletedRow, infoOf, liveIn, lookUp, rowOf } from './lookup.js';
import { Placement } from './placement.js';
import { retryContended } from './rivals.js';
import type { ObjectInfo, PostOptions, ObjectWriteOptions } from './types.js';
import {
  collectVotes,
  type Invite,
  isOnEveryPrimary,
  isQuorum,
  OPEN_TIMEOUT_MS,
  refusal,
  RingSelection,
  type WriteTarget,
} from './write-quorum.js';

type Change = (current: ObjectInfo) => { headers: Metadata; contentType?: string };

interface UpdateTargets {
  targets: readonly WriteTarget[];
  /** What every device that answered holds of the object. */
  holdings: readonly Holding[];
  /** The latest version of anything that any device reported. */
  newest: Version;
  /** Whether a conditional DELETE is under way on some of them. */
  deleting: boolean;
}

type Update =
  | { meta: MetaRecord; target: Version; locks?: RequestOf<'object.post'>['locks'] }
  | { tombstone: { name: ObjectName; version: Version } };

/**
 * Finds a quorum of devices for a POST or DELETE, or throws. Nothing is written unless there is one. A `conditional`
 * quorum has a majority of the primaries.
 */
export async function selectForUpdate(
  operation: Operation,
  placement: Placement,
  name: ObjectName,
  terms: { conditional?: boolean; outOfRoom?: ReadonlySet<DeviceId> } = {},
): Promise<UpdateTargets> {
  const { core, txn } = operation;
  const { key } = placement;
  let deleting = false;
  const invite: Invite = async ({ id: device }) => {
    const options = { txn, timeoutMs: OPEN_TIMEOUT_MS };
    const report = await core.context.callDevice(
      device,
      'object.list',
      { device, key, toWrite: true },
      options,
    );
    if (report.deleting) deleting = true;
    return report;
  };
  const selection = new RingSelection(operation, placement, terms);
  let selected = await selection.askPrimaries(invite);
  if (!selected.isQuorum) selected = await selection.askHandoffs(invite);
  if (!selected.isQuorum) throw refusal(pathOf(name), selected.errors);
  const { targets, holdings } = selected;
  return { targets, holdings, newest: latest(holdings.map(newestIn)), deleting };
}

/**
 * Writes a `.meta` file or a tombstone on a quorum of the targets, and gives the devices that were asked. A full disk
 * offers to take these, since deleting is what helps it. If it then has no room even for that, a handoff stands in.
 */
export async function writeUpdate(
  operation: Operation,
  placement: Placement,
  { targets }: UpdateTargets,
  record: Update,
): Promise<DeviceId[]> {
  const { core, txn, trace } = operation;
  const { key } = placement;
  const { callDevice } = core.context;
  const { name } = 'meta' in record ? record.meta : record.tombstone;
  const conditional = 'meta' in record && !!record.locks;
  const outOfRoom = new Set<DeviceId>();
  const write = ({ device: { id: device } }: WriteTarget): Promise<unknown> =>
    ('meta' in record
      ? callDevice(device, 'object.post', { device, key, ...record }, { txn })
      : callDevice(device, 'object.delete', { device, key, ...record, isUnconditional: true }, { txn })
    ).then(
      () => trace.noteProgress?.('meta' in record ? 'stored the metadata' : 'stored the tombstone', device),
      (error: unknown) => {
        if (isFault(error, 'disk-full')) outOfRoom.add(device);
        throw error;
      },
    );
  for (;;) {
    const votes = await collectVotes(operation, targets, write, (done, awaited) =>
      isQuorum(placement, done, awaited, conditional),
    );
    void votes.settled.then((done) => {
      if (!isOnEveryPrimary(placement, done)) core.reportDamage(key, 'missed-write');
    });
    if (votes.isQuorum) return targets.map(({ device }) => device.id);
    const refused = refusal(pathOf(name), votes.errors);
    if (refused.code === 'locked' || (conditional && refused.code === 'contended')) throw refused;
    const doubt = new StoreError('in-doubt', pathOf(name), votes.errors[0]);
    if (!targets.some(({ device }) => outOfRoom.has(device.id))) throw doubt;
    ({ targets } = await selectForUpdate(operation, placement, name, { conditional, outOfRoom }).catch(
      (error: unknown) => {
        throw isFault(error) ? doubt : error;
      },
    ));
  }
}

async function postOnce(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  change: Change,
  { partial, keeps = [] }: PostOptions,
): Promise<ObjectInfo> {
  const { context } = operation.core;
  const before = await lookUp(operation, catalog, name, { everyone: partial });
  const { info, found, meta: earlier } = liveIn(before, name);
  const { headers, contentType } = change(info);
  checkMetadata(contentType ?? info.contentType, headers, info.system);

  const { container } = before;
  const placement = Placement.of(context.topology.current, container.policy, name);
  const ready = await selectForUpdate(operation, placement, name);
  if (ready.deleting) throw new StoreError('contended', pathOf(name));
  const version = partial
    ? justAfter(context, info.modified)
    : nextVersion(context, latest([ready.newest, before.newest]));
  const keptType =
    info.contentTypeVersion > info.version
      ? { value: info.contentType, version: info.contentTypeVersion }
      : null;
  const post = {
    name: info.name,
    version,
    headers: headersToStore(headers, keeps, info, version),
    contentType: contentType === undefined ? keptType : { value: contentType, version },
  };
  // Devices would keep their own lock anyway. This way, one that missed the lock gets it too.
  const meta = mergeMeta(post, earlier);
  const holders = await writeUpdate(operation, placement, ready, { meta, target: info.version });

  const after = infoOf(found.object, meta, info.policy);
  await listWrite(operation.txn, catalog, { name, row: rowOf(after), container, holders });
  return after;
}

/** A POST waits a little for a conditional DELETE that is under way, and then finds the object there or gone. */
export function postObject(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  change: Change,
  options: PostOptions = {},
): Promise<ObjectInfo> {
  return retryContended(operation.core.context, () => postOnce(operation, catalog, name, change, options));
}

export async function deleteObject(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  options: ObjectWriteOptions,
): Promise<{ version: Version; existed: boolean; info: ObjectInfo | undefined }> {
  const { context } = operation.core;
  const before = await lookUp(operation, catalog, name);
  const { container, state } = before;
  const info = before.current?.info;

  const placement = Placement.of(context.topology.current, container.policy, name);
  const ready = await selectForUpdate(operation, placement, name);
  const version = nextVersion(context, latest([ready.newest, before.newest, container.created]));
  // A name that seems missing gets a tombstone too, which removes uncommitted archives and a stale row in the listing.
  const { account, container: parent, object } = name;
  const holders = await writeUpdate(operation, placement, ready, {
    tombstone: { name: { account, container: parent, object }, version },
  });
  await listWrite(
    operation.txn,
    catalog,
    { name, row: deletedRow(name, version), container, holders },
    options,
  );
  return { version, info, existed: state === 'live' || state === 'unsure' };
}
