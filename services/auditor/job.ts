// What the audit passes have in common: their context, their counts, and the shape of one step.
import type { Catalog, CatalogAdmin } from '#catalog';
import type { Core } from '#objects';
import { type ActorContext, backgroundTxn, isFault } from '#protocol';
import type { DeviceId } from '#ring';
import { forEachLimited, type RunTrace } from '#runtime';
import type { Tuning } from '#settings';

export interface AuditorDeps {
  catalog: Catalog & CatalogAdmin;
  /** The lifecycle service's `Expiry`, which the auditor schedules. */
  expiry: {
    isDue(txn: string, device: DeviceId): Promise<boolean>;
    expirePage(
      txn: string,
      device: DeviceId,
      after: string,
      tidy: boolean,
    ): Promise<{ next: string | null; checked: number; expired: number; undecided: number }>;
  };
  tuning?: { readonly current: Pick<Tuning, 'reclaimSeconds'> };
}

export const NO_FINDINGS = {
  files: 0,
  bytes: 0,
  quarantined: 0,
  /** Files and folders that gave an error. They stay where they are. */
  unreadable: 0,
  /** Files and folders that are no part of the store. */
  odd: 0,
  expired: 0,
  /** Rows compared with the disks. */
  rows: 0,
  /** Rows added or brought up to date. */
  relisted: 0,
  /** Rows that were removed because their object does not exist. */
  ghosts: 0,
  /** Those of the ghosts that no tombstone explains. */
  lost: 0,
  /** Containers brought back from their objects. */
  containers: 0,
  /** Objects whose container is deleted or has another policy, counted once for each device that reported them. */
  strays: 0,
  /** Checks that too few devices answered for. */
  undecided: 0,
  /** Those of the undecided of which a device still holds something, so that the store's health names them. */
  damaged: 0,
};
export type Tally = typeof NO_FINDINGS;

/** One pass over one device. */
export interface Job extends AuditorDeps {
  context: ActorContext;
  core: Core;
  txn: string;
  device: DeviceId;
  tally: Tally;
  /** Only within a pass. */
  trace?: RunTrace;
}

/** How much one step may do. */
export interface Budget {
  files: number;
  bytes: number;
  /** How many packed objects it may take besides. Without this, they count as files. */
  packed?: number;
  /** How many rows of listings it may check. Without this, they count as files. */
  rows?: number;
}

export interface StepResult {
  /** The cursor for the next step. It is null when the pass is complete. */
  next: string | null;
  /** How much of the pass is done, from 0 to 1. */
  progress: number;
  spent: Budget;
  /** Whether clients are using the device. */
  busy: boolean;
}

export type Step = (job: Job, cursor: string, budget: Budget) => Promise<StepResult>;

export const newTxn = ({ random }: ActorContext): string => backgroundTxn(random, 'audit');

const PARALLEL_CHECKS = 16;

/** The notes on an audit's trace name no object, since the admins of all accounts may see it. */
export function leaveUndecided({ tally, trace, device }: Job): void {
  tally.undecided++;
  trace?.note('has an object that too few devices answered for', device);
}

/** Checks the items, a few at a time. One that cannot be decided now is counted, and left for the next pass. */
export function checkEach<T>(job: Job, items: Iterable<T>, check: (item: T) => Promise<void>): Promise<void> {
  return forEachLimited(items, PARALLEL_CHECKS, (item) =>
    check(item).catch((error: unknown) => {
      if (!isFault(error)) throw error;
      leaveUndecided(job);
    }),
  );
}

/** The items in groups that have the same name, and no more than `limit` members. */
export function batchesOf<T>(items: Iterable<T>, limit: number, nameOf: (item: T) => string): [T, ...T[]][] {
  const batches: [T, ...T[]][] = [];
  const open = new Map<string, T[]>();
  for (const item of items) {
    const name = nameOf(item);
    const batch = open.get(name);
    if (batch && batch.length < limit) batch.push(item);
    else {
      batches.push([item]);
      open.set(name, batches.at(-1)!);
    }
  }
  return batches;
}

/** Those of the devices that answer promptly and are up and filled, in the same order. */
export function soundAmong({ directory }: ActorContext, devices: readonly DeviceId[]): DeviceId[] {
  return devices.filter(
    (id) => directory.liveness(id) === 'good' && directory.owner(id)?.report.state === 'up',
  );
}
