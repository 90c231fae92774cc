// Carries out the plan for one object: commits, transfers, copies of metadata and tombstones, removals and quarantine.
import assert from 'node:assert';
import { type Operation, Placement } from '#objects';
import { isFault, type ObjectKey, type ReplyOf, StoreError } from '#protocol';
import type { Device } from '#ring';
import { callDevice, CONFIRM_TIMEOUT_MS } from '../call-device.js';
import type { ObjectDiff } from '../partition-diff.js';
import type { Action, RecordCopy, Removal } from '../plan.js';
import type { Scan } from '../scan.js';
import type { Delivery } from './batch-repair.js';
import { deliverArchives, type TransferPacing } from './delegate.js';
import { recordIfListed } from './losses.js';

type Quarantine = Extract<Action, { kind: 'quarantine' }>;

/** Whether the work for that region should be left to a reconstructor there. */
export function hasOwnReconstructor({ context: { identity, directory } }: Scan, region: number): boolean {
  return (
    region !== identity.region &&
    directory.members('reconstructor').some(({ beat }) => beat.region === region)
  );
}

/** What is left to do for the object once batches have made these deliveries. */
export function actionsLeft(actions: readonly Action[], deliveries: readonly Delivery[]): Action[] {
  return actions.flatMap((action): Action | [] => {
    if (action.kind !== 'copy' && action.kind !== 'rebuild') return action;
    const targets = action.targets.filter(
      ({ device, index }) =>
        !deliveries.some(({ target }) => target.device === device && target.index === index),
    );
    return targets.length > 0 ? { ...action, targets } : [];
  });
}

/** A step that fails stops no other, since every removal is confirmed and checked by itself. */
export class ObjectRepair {
  readonly failures: unknown[] = [];
  /** The regions whose own reconstructors should do some of the work. */
  readonly referred = new Set<number>();
  /** Devices whose archive was checked as it arrived. */
  readonly #written = new Set<string>();

  constructor(
    private readonly scan: Scan,
    private readonly operation: Operation,
    private readonly key: ObjectKey,
    private readonly pacing: TransferPacing,
  ) {}

  async run({ plan }: ObjectDiff, deliveries: readonly Delivery[] = []): Promise<void> {
    for (const { target, isWritten } of deliveries) if (isWritten) this.#written.add(target.device.id);
    for (const action of actionsLeft(plan.actions, deliveries)) {
      if (action.kind === 'remove' && this.referred.size > 0) continue;
      await this.#attempt(this.#act(action));
    }
  }

  async #attempt(step: Promise<unknown>): Promise<void> {
    await step.catch((error: unknown) => this.failures.push(error));
  }

  async #act(action: Action): Promise<unknown> {
    const { scan, key } = this;
    switch (action.kind) {
      case 'commit':
        return callDevice(scan, action.device, 'archive.commit', {
          key,
          version: action.version,
          index: action.index,
        });
      case 'copy':
      case 'rebuild': {
        const region = action.targets[0]?.device.region;
        if (region !== undefined && hasOwnReconstructor(scan, region)) return this.referred.add(region);
        const placement = new Placement(scan.topology, key);
        const { written, failures } = await deliverArchives(this.operation, placement, action, this.pacing);
        for (const { device } of written) this.#written.add(device);
        return this.failures.push(...failures);
      }
      case 'meta':
      case 'tombstone':
        return this.#copyRecord(action);
      case 'remove':
        return this.#remove(action);
      case 'quarantine':
        return this.#quarantine(action);
      case 'reclaim':
        return undefined; // Tombstones are reclaimed for a whole page of objects at once: see reclaim.ts.
    }
  }

  /**
   * A device that answered while a round of reclaim was under way seems to have missed it. The round has ended by now,
   * so only what the device says from here on tells whether it did.
   */
  async #expectMissed({ device, missed }: Quarantine['absentees'][number]): Promise<void> {
    const { witness } = await callDevice(this.scan, device, 'repair.digest', {
      key: this.key,
      recheck: [],
    });
    if (witness.attended >= missed) throw new StoreError('contended', `${device.id} (it missed no reclaim)`);
  }

  async #quarantine({ device, version, reason, absentees }: Quarantine): Promise<void> {
    const { scan, key } = this;
    await Promise.all(absentees.map((absentee) => this.#expectMissed(absentee)));
    const { records } = await callDevice(scan, device, 'object.look', {
      key,
      eager: false,
      unscreened: true,
    });
    const name = records[0]?.object.name;
    if (name) await recordIfListed(scan, this.operation, { name, version }, key.policy);
    scan.context.log.warn({ ...key, version, device: device.id, reason }, 'giving up an archive');
    const topologyVersion = scan.topology.version;
    await callDevice(scan, device, 'repair.quarantine', { key, topologyVersion, version, reason });
  }

  async #copyRecord({ kind, sources, targets }: RecordCopy): Promise<void> {
    const { scan, key } = this;
    const { meta, tombstone } = await this.#readRecord(kind, sources);
    for (const target of targets) {
      if (meta) await this.#attempt(callDevice(scan, target, 'object.post', { key, meta }));
      if (tombstone) await this.#attempt(callDevice(scan, target, 'object.delete', { key, tombstone }));
    }
  }

  #readRecord(
    kind: RecordCopy['kind'],
    [source, ...others]: readonly Device[],
  ): Promise<ReplyOf<'repair.marks'>> {
    assert(source, 'A plan copies only a record that some device has.');
    const reading = callDevice(this.scan, source, 'repair.marks', { key: this.key, kind });
    return others.length > 0 ? reading.catch(() => this.#readRecord(kind, others)) : reading;
  }

  /** The homes' own metadata may be later than a misplaced `.meta` file and yet lack its lock, so they merge that in. */
  async #handOverLock(device: Device, homes: readonly Device[]): Promise<void> {
    const { scan, key } = this;
    const meta = await this.#readRecord('meta', [device]).then(
      (records) => records.meta,
      (error: unknown) => {
        // Another reconstructor may have been here first.
        if (!isFault(error, 'gone')) throw error;
        return undefined;
      },
    );
    if (meta?.lock)
      await Promise.all(homes.map((home) => callDevice(scan, home, 'object.post', { key, meta })));
  }

  async #remove({ device, why, files, homes, version, meta }: Removal): Promise<void> {
    const { scan } = this;
    assert(
      why !== 'moved' || !files.archives.some((file) => file.version === version) || homes.length > 0,
      'A live archive is removed only after a primary has confirmed its version.',
    );
    const guard = { key: this.key, topologyVersion: scan.topology.version };
    if (files.meta) await this.#handOverLock(device, homes);
    const givesUpArchive = files.archives.some((archive) => archive.version === version);
    await Promise.all(
      homes.map((home) => {
        const verify = givesUpArchive && !this.#written.has(home.id);
        return callDevice(
          scan,
          home,
          'repair.confirm',
          { ...guard, version, meta, verify },
          CONFIRM_TIMEOUT_MS,
        );
      }),
    );
    await callDevice(scan, device, 'repair.remove', { ...guard, why, files });
  }
}
