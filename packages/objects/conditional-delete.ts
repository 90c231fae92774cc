// One tombstone on one device deletes an object, so a conditional DELETE writes none until it has beaten its rivals.
// It first stores a delete intent: an empty, uncommitted archive, which devices accept or refuse as they do a
// conditional PUT's, and which no reader ever sees. Only a quorum of those is then replaced by tombstones.
import { newestIn } from '#archive';
import type { Catalog } from '#catalog';
import {
  isFault,
  justAfter,
  latest,
  nextVersion,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
  type Version,
  type WriteGuard,
} from '#protocol';
import type { DeviceId } from '#ring';
import type { Operation } from './core.js';
import { listWrite, takesWrites } from './listing.js';
import { expectSameLock, guardFor } from './lock-guard.js';
import { deletedRow, liveIn, type Lookup, lookUp } from './lookup.js';
import { Placement } from './placement.js';
import { runWrite, type Writer } from './put-machine.js';
import { expectNoRival, expectUnreclaimed } from './rivals.js';
import type { DeleteOptions, ObjectInfo } from './types.js';
import type { WritePlan, WriteSet } from './write-set.js';

type Condition = (current: ObjectInfo) => boolean;

class ConditionalDelete implements Writer {
  readonly subject: string;
  /** The version that passed the condition. */
  info!: ObjectInfo;
  tombstone!: Version;
  #before!: Lookup;
  #guard: WriteGuard | undefined;
  #failures: WriteSet['failures'] | undefined;
  readonly #outOfRoom = new Set<DeviceId>();

  constructor(
    readonly operation: Operation,
    private readonly catalog: Catalog,
    private readonly name: ObjectName,
    private readonly only: Condition,
    private readonly options: DeleteOptions,
  ) {
    this.subject = pathOf(name);
  }

  async plan(): Promise<WritePlan> {
    const { operation, name, subject } = this;
    const { context } = operation.core;
    // The condition may depend on metadata, so every device is asked: one of them may have a later POST.
    const before = (this.#before = await lookUp(operation, this.catalog, name, { everyone: true }));
    // A fresh disk accepts any condition, so the intents alone would let a second writer win.
    if (!before.hasQuorum) throw new StoreError('unavailable', subject);
    // An expired object is offered to the condition too.
    const { info, meta } = before.current ?? liveIn(before, name);
    if (!this.only(info)) throw new StoreError('precondition-failed', subject);
    this.#guard = guardFor(operation, name, before, this.options);

    this.info = info;
    // The tombstone's version lies just after the one that passed, so that it cannot delete a racing PUT.
    this.tombstone = justAfter(context, info.version);
    return {
      placement: Placement.of(context.topology.current, before.container.policy, name),
      size: 0,
      unchangedSince: before.settled,
      deletes: { modified: latest([info.modified, meta?.version]), tombstone: this.tombstone },
      outOfRoom: this.#outOfRoom,
    };
  }

  /** Leaves the devices that had no room for the last attempt out of the next. Says whether there were any. */
  passOverFullDevices(): boolean {
    const known = this.#outOfRoom.size;
    for (const [{ id }, error] of this.#failures ?? [])
      if (isFault(error, 'disk-full')) this.#outOfRoom.add(id);
    return this.#outOfRoom.size > known;
  }

  async fill(devices: WriteSet): Promise<ObjectRecord> {
    const { holdings, failures } = devices;
    devices.guard = this.#guard;
    this.#failures = failures;
    await expectUnreclaimed(this.operation, this.name, this.#before, holdings);
    const seen = latest([...holdings.map(newestIn), this.#before.newest]);
    const empty = { size: 0, etag: '', contentType: '', headers: {}, system: {}, listed: null };
    return { name: this.info.name, version: nextVersion(this.operation.core.context, seen), ...empty };
  }

  async confirm(): Promise<void> {
    const { operation, name } = this;
    const { container, settled } = this.#before;
    const now = await this.catalog.container(operation.txn, name);
    if (!takesWrites(now, container.policy)) throw new StoreError('contended', this.subject);
    await expectNoRival(operation, name, { opened: container, now }, settled);
    const lock = this.#guard?.lock;
    if (lock) await expectSameLock(operation, this.catalog, name, { opened: container, lock });
    await this.options.beforeCommit?.();
  }

  canRepeat(): boolean {
    return true;
  }

  async list(holders: DeviceId[]): Promise<void> {
    const { name } = this;
    const written = {
      name,
      row: deletedRow(name, this.tombstone),
      container: this.#before.container,
      holders,
    };
    await listWrite(this.operation.txn, this.catalog, written, this.options);
  }
}

export async function deleteObjectIf(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  only: Condition,
  options: DeleteOptions,
): Promise<{ version: Version; existed: true; info: ObjectInfo }> {
  const deletion = new ConditionalDelete(operation, catalog, name, only, options);
  const attempt = (): Promise<unknown> =>
    runWrite(deletion).catch((error: unknown) => {
      // A full disk offers to take an intent, and may then have no room even for that. No tombstone was written.
      if (!isFault(error, 'disk-full') || !deletion.passOverFullDevices()) throw error;
      return attempt();
    });
  await attempt();
  return { version: deletion.tombstone, existed: true, info: deletion.info };
}
