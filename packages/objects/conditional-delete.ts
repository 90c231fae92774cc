// One tombstone on one device deletes an object, so a conditional DELETE writes none until it has beaten its rivals.
// It first stores a delete intent: an empty, uncommitted archive, which devices accept or refuse as they do a
// conditional PUT's, and which no reader ever sees. Only a quorum of those is then replaced by tombstones.
import type { Catalog, ContainerInfo } from '#listings';
import { justAfter, latest, nextVersion, type ObjectName, pathOf, StoreError, type Version } from '#protocol';
import type { DeviceId } from '#ring';
import type { Operation } from './core.js';
import { listWrite, takesWrites } from './listing.js';
import { deletedRow, liveIn, lookUp } from './lookup.js';
import { Placement } from './placement.js';
import { expectNoRival, retryContended } from './rivals.js';
import type { ObjectInfo } from './types.js';
import { Write } from './write.js';

type Condition = (current: ObjectInfo) => boolean;

interface Deleted {
  info: ObjectInfo;
  /** The tombstone's. */
  version: Version;
  container: ContainerInfo;
  holders: DeviceId[];
}

async function deleteOnce(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  only: Condition,
): Promise<Deleted> {
  const { context } = operation.core;
  const subject = pathOf(name);
  // Before deleting on the strength of its metadata, hear every device: one may have a later POST.
  const before = await lookUp(operation, catalog, name, { everyone: true });
  // A fresh disk accepts any condition, so the intents alone would let a second writer win.
  if (!before.witnessed) throw new StoreError('unavailable', subject);
  // An expired object is offered to the condition too.
  const { info } = before.current ?? liveIn(before, name);
  if (!only(info)) throw new StoreError('precondition-failed', subject);

  const { container, settled } = before;
  const placement = Placement.of(context.topology.current, container.policy, name);
  const write = new Write(operation, placement, subject, settled);
  let intent: Version;
  try {
    const crew = await write.open(0, { modified: info.modified });
    intent = nextVersion(context, latest([crew.newest, before.newest]));
    const empty = { size: 0, etag: '', contentType: '', headers: {}, system: {}, listed: null };
    await write.footer({ name: info.name, version: intent, ...empty });
    const now = await catalog.container(operation.txn, name);
    if (!takesWrites(now, container.policy)) throw new StoreError('contended', subject);
    await expectNoRival(operation, name, { opened: container, now }, settled);
  } catch (error) {
    void write.abort();
    throw error;
  }
  // Right behind the version that passed, the tombstone cannot take a racing PUT with it.
  const version = justAfter(context, info.version);
  await write.commitDelete({ name: info.name, version }, intent);
  return { info, version, container, holders: write.devices };
}

export async function deleteObjectIf(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  only: Condition,
): Promise<{ version: Version; existed: true; info: ObjectInfo }> {
  const { info, version, container, holders } = await retryContended(operation.core.context, () =>
    deleteOnce(operation, catalog, name, only),
  );
  await listWrite(operation.txn, catalog, { name, row: deletedRow(name, version), container, holders });
  return { version, existed: true, info };
}
