import { newestCommitIn } from '#archive';
import type { Index, Placement } from '#objects';
import { type HeldArchive, type Holding, latest, type Version } from '#protocol';
import type { Device } from '#ring';
import type { RepairConditions, RepairPlan, ObjectOnDevice } from './plan.js';

export function archivesOf({ archives }: Holding, version: Version): HeldArchive[] {
  return archives.filter((archive) => archive.version === version);
}

/** The facts about one object that follow from all devices' views together. `''` stands for no version. */
export class ObjectState {
  /** The newest commit or tombstone. An uncommitted version, however new, displaces neither. */
  readonly settled: Version;
  /** `settled`, if it is a commit. */
  readonly live: Version;
  /** The newest metadata, if it is later than `settled`. */
  readonly meta: Version;
  /** The primaries' views by slot. That of a primary which did not answer is undefined. */
  readonly primaries: (ObjectOnDevice | undefined)[];

  constructor(
    readonly placement: Placement,
    readonly views: readonly ObjectOnDevice[],
    readonly conditions: RepairConditions,
  ) {
    const holdings = views.map(({ holding }) => holding);
    const committed = newestCommitIn(holdings);
    const deleted = latest(holdings.map(({ tombstone }) => tombstone));
    const meta = latest(holdings.map((holding) => holding.meta));
    this.settled = latest([committed, deleted]);
    this.live = committed > deleted ? committed : '';
    this.meta = meta > this.settled ? meta : '';
    this.primaries = placement.primaries.map((device) => this.viewOf(device));
  }

  /** Whether every handoff and former home where a reader would look has answered, or has left the store. */
  get isSearched(): boolean {
    const { otherDevices, topology } = this.placement;
    return otherDevices.every((device) => this.viewOf(device) || !topology.device(device.id));
  }

  /** How many of the devices where a reader would look did not answer. */
  get absentees(): number {
    const { primaries, otherDevices, topology } = this.placement;
    return [...primaries, ...otherDevices].filter(
      (device) => !this.viewOf(device) && topology.device(device.id),
    ).length;
  }

  /**
   * Whether every device that could hold the object has answered reliably, so that what none reported does not exist.
   */
  get isConclusive(): boolean {
    return this.primaries.every((view) => view?.filled) && this.isSearched;
  }

  viewOf({ id }: Device): ObjectOnDevice | undefined {
    return this.views.find(({ device }) => device.id === id);
  }

  /** The fragment index that belongs on a device, if any does. */
  homeOf({ id }: Device): Index | undefined {
    const slot = this.placement.primaries.findIndex((device) => device.id === id);
    return slot < 0 ? undefined : this.placement.coding.indexOf(slot);
  }

  emptyPlan(): RepairPlan {
    const needsAges = this.views.some(({ holding }) =>
      holding.archives.some(({ version }) => version > this.settled),
    );
    return {
      version: null,
      margin: null,
      gone: false,
      actions: [],
      lacking: [],
      misplaced: [],
      waiting: false,
      needsAges,
    };
  }
}
