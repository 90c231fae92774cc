import { lostObjects } from '#listings';
import {
  type ActorContext,
  type CatalogStatus,
  isFault,
  type ObjectKey,
  pathOf,
  type RepairActivity,
} from '#protocol';
import type { DeviceId } from '#ring';
import { deferred } from '#runtime';
import { type Census, takeCensus } from './census.js';
import { Inquiry, type Terms } from './inquiry.js';
import { summarize, type HealthState } from './summary.js';
import { MAX_NAMED_OBJECTS, type Unreadable } from './tally.js';

export interface DeviceHealth {
  id: DeviceId;
  /** `late`: it was away while tombstones were reclaimed, and is being checked. */
  state: 'up' | 'filling' | 'late' | 'down';
  /** Objects of which it lacks an archive, a commit mark, metadata or a tombstone. Null when it is down. */
  lacking: number | null;
  /** Objects of which it holds something that belongs elsewhere. */
  misplaced: number | null;
  listings: CatalogStatus | null;
  /** It has neither place nor weight in any ring, holds nothing that is needed, and everything is home. */
  safeToPull: boolean;
}

export interface RepairProgress {
  reconstructors: number;
  /** Objects for which there is something to do now. */
  left: number;
  objectsPerSecond: number;
  bytesPerSecond: number;
  secondsToGo: number | null;
  lastFailure: string | null;
}

export interface Health {
  version: 1;
  state: HealthState;
  /** One plain sentence. */
  summary: string;
  topologyVersion: number;
  /** Every object and listing was seen on all its primaries and nowhere else, and all devices have this topology. */
  home: boolean;
  objects: number;
  degraded: number;
  unreadable: number;
  /** Lowest margin first; -1 is unreadable. */
  margins: { policy: number; margin: number; objects: number }[];
  /** The first hundred. `name` is null when no archive of it can be read. */
  unreadableObjects: (ObjectKey & { name: string | null })[];
  /** Listed objects that an audit or repair found without archives; the first hundred by name. Null when no answer came. */
  lost: { count: number; names: string[] } | null;
  /** Partitions of which too little is known; their objects may be missing from the counts. */
  uncheckedPartitions: number;
  /** Whether every partition was judged. */
  complete: boolean;
  devices: DeviceHealth[];
  repair: RepairProgress;
}

export interface HealthOptions extends Pick<Terms, 'reclaimSeconds'> {
  /** How long devices first read their folders again, which finds files changed behind their backs. Default 0. */
  relistMs?: number;
  /** How long partitions that differ may be examined. Default 3 s. */
  budgetMs?: number;
}

const DEFAULT_BUDGET_MS = 3000;
const ACTIVITY_TIMEOUT_MS = 2000;

/** What each reconstructor that answers is doing. */
export async function askReconstructors(
  { directory, peer }: ActorContext,
  wake = false,
  timeoutMs = ACTIVITY_TIMEOUT_MS,
): Promise<RepairActivity[]> {
  const replies = await Promise.allSettled(
    directory
      .members('reconstructor')
      .map(({ beat: { address } }) => peer.call({ address }, 'repair.activity', { wake }, { timeoutMs })),
  );
  return replies.flatMap((reply) => (reply.status === 'fulfilled' ? [reply.value] : []));
}

async function nameOf(inquiry: Inquiry, { key, holders }: Unreadable): Promise<string | null> {
  for (const device of inquiry.devices.filter(({ id }) => holders.includes(id))) {
    const [record] =
      (await inquiry.ask(device, 'object.look', { key, eager: false, unscreened: true }))?.records ?? [];
    if (record) return pathOf(record.object.name);
  }
  return null;
}

/** No device holds a trace of these, so no census can find them. */
async function askForLosses({ context, txn }: Inquiry, timeoutMs: number): Promise<Health['lost']> {
  const late = deferred<null>();
  const cancel = context.clock.after(timeoutMs, () => late.resolve(null));
  const asking = lostObjects(context, txn, MAX_NAMED_OBJECTS).then(
    ({ count, objects }) => ({ count, names: objects.map(({ name }) => name) }),
    (error: unknown) => {
      if (!isFault(error)) throw error;
      return null;
    },
  );
  return Promise.race([asking, late.promise]).finally(cancel);
}

function progressOf({ total }: Census, activities: readonly RepairActivity[]): RepairProgress {
  const sum = (field: 'objectsPerSecond' | 'bytesPerSecond'): number =>
    activities.reduce((rate, activity) => rate + activity[field], 0);
  const left = total.actionable - total.reclaimable;
  const objectsPerSecond = sum('objectsPerSecond');
  return {
    reconstructors: activities.length,
    left,
    objectsPerSecond,
    bytesPerSecond: sum('bytesPerSecond'),
    secondsToGo: left > 0 && objectsPerSecond > 0 ? Math.ceil(left / objectsPerSecond) : null,
    lastFailure: (left > 0 && activities.find(({ lastFailure }) => lastFailure)?.lastFailure) || null,
  };
}

function describeDevices(
  inquiry: Inquiry,
  { total }: Census,
  listings: Map<DeviceId, CatalogStatus>,
): DeviceHealth[] {
  return inquiry.devices.map(({ id }) => {
    const isDown = inquiry.silent.has(id) || !inquiry.witnesses.has(id);
    const state = isDown ? 'down' : !inquiry.isFilled(id) ? 'filling' : inquiry.isLate(id) ? 'late' : 'up';
    const count = (counts: Map<DeviceId, number>): number | null => (isDown ? null : (counts.get(id) ?? 0));
    return {
      id,
      state,
      lacking: count(total.lacking),
      misplaced: count(total.misplaced),
      listings: listings.get(id) ?? null,
      safeToPull: false,
    };
  });
}

/** The store's health, from what its devices hold now. It takes little longer than `relistMs` and `budgetMs`. */
export async function gatherHealth(context: ActorContext, options: HealthOptions): Promise<Health> {
  const { reclaimSeconds, relistMs = 0, budgetMs = DEFAULT_BUDGET_MS } = options;
  const activities = await askReconstructors(context);
  const overdue = activities.flatMap((activity) => activity.overdue);
  const timeoutMs = relistMs + Math.max(budgetMs, DEFAULT_BUDGET_MS);
  const inquiry = new Inquiry(context, { reclaimSeconds, overdue, timeoutMs });
  const { topology } = inquiry;
  if (relistMs > 0)
    await inquiry.askAll(inquiry.devices, 'repair.relist', { olderThanMs: 0, budgetMs: relistMs });
  const [census, catalogs, lost] = await Promise.all([
    takeCensus(inquiry, { deadline: context.clock.elapsed() + budgetMs }),
    inquiry.askAll(inquiry.devices, 'catalog.status', {}),
    askForLosses(inquiry, timeoutMs),
  ]);
  const { total } = census;
  const devices = describeDevices(
    inquiry,
    census,
    new Map([...catalogs].map(([{ id }, status]) => [id, status])),
  );
  const hasPlace = (id: DeviceId): boolean =>
    topology.ringKeys.some((key) => topology.ring(key).partitionsOn(id) > 0);
  const serving = devices.filter(({ id }) => hasPlace(id));

  const complete = census.unchecked === 0 && !census.cutShort;
  const isInStep = ({ id }: DeviceHealth): boolean =>
    inquiry.witnesses.get(id)?.topologyVersion === topology.version;
  const holdsOnlyItsOwn = ({ state, listings }: DeviceHealth): boolean =>
    state === 'down' || (!!listings && listings.unfilled + listings.misplaced === 0);
  const home =
    complete &&
    total.lacking.size + total.misplaced.size === 0 &&
    serving.every((device) => device.state === 'up' && isInStep(device)) &&
    devices.every(holdsOnlyItsOwn) &&
    context.topology.current === topology;
  const unreadable = total.margins.get(-1) ?? 0;
  // One with weight but no place is waiting for the rings' next step, which gives it data.
  const isSpare = (id: DeviceId): boolean => !hasPlace(id) && !topology.device(id)?.weight;
  for (const device of devices)
    device.safeToPull = home && unreadable === 0 && isSpare(device.id) && !device.listings?.deferred;

  const facts = {
    objects: total.objects,
    degraded: total.degraded,
    unreadable,
    lost,
    uncheckedPartitions: census.unchecked,
    complete,
    repair: progressOf(census, activities),
  };
  return {
    version: 1,
    ...summarize({ ...facts, margin: total.margin, serving }),
    ...facts,
    topologyVersion: topology.version,
    home,
    margins: [...census.byPolicy]
      .flatMap(([policy, { margins }]) =>
        [...margins].map(([margin, objects]) => ({ policy, margin, objects })),
      )
      .sort((a, b) => a.margin - b.margin || a.policy - b.policy),
    unreadableObjects: await Promise.all(
      total.unreadable.map(async (object) => ({ ...object.key, name: await nameOf(inquiry, object) })),
    ),
    devices,
  };
}
