// Finds out the store's health from what its devices hold now. Whatever could not be checked is reported as unknown,
// and never as healthy.
import { heldUpParts, lostObjects, pendingSearches } from '#catalog';
import { type ActorContext, isFault, pathOf, type RepairActivity } from '#protocol';
import type { DeviceId } from '#ring';
import { within } from '#runtime';
import { type Census, type Finding, takeCensus } from '../census.js';
import { describeDevices, type DeviceHealth, probeDevices } from './devices.js';
import { hostsToSpare, hostsWithin } from './hosts.js';
import type { Health, RepairProgress } from './report.js';
import { Scan, type ScanOptions } from '../scan.js';
import { summarize } from './summary.js';
import { MAX_NAMED_OBJECTS, type UnreadableObject } from '../tally.js';

export interface HealthOptions extends Pick<ScanOptions, 'reclaimSeconds'> {
  /** How long devices first read their folders again, which finds files changed behind their backs. Default 0. */
  relistMs?: number;
  /** How long partitions that differ may be examined. Default 3 s. */
  budgetMs?: number;
  /** A disk that was not read and written within this time is tried now. Default 2 s. */
  probeAgeMs?: number;
}

const DEFAULT_BUDGET_MS = 3000;
const DEFAULT_PROBE_AGE_MS = 2000;
/** The census waits this long for the probes, so that it does not count what a dead disk's cache still shows. */
const PROBE_LEAD_MS = 500;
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

async function nameOf(scan: Scan, { key, holders }: UnreadableObject): Promise<string | null> {
  for (const device of scan.devices.filter(({ id }) => holders.includes(id))) {
    const [record] =
      (await scan.ask(device, 'object.look', { key, eager: false, unscreened: true }))?.records ?? [];
    if (record) return pathOf(record.object.name);
  }
  return null;
}

/** Asks the catalog for the lost objects. No device holds a trace of them, so no census can find them. */
async function askForLosses({ context, txn }: Scan, timeoutMs: number): Promise<Health['lost']> {
  const asking = lostObjects(context, txn, MAX_NAMED_OBJECTS).then(
    ({ count, objects }) => ({ count, names: objects.map(({ name }) => name) }),
    (error: unknown) => {
      if (!isFault(error)) throw error;
      return null;
    },
  );
  return (await within(context.clock, timeoutMs, asking)) ?? null;
}

/** The hosts that the worst object of a partition can spare, if it is short of archives. */
function hostsSparedBy({ devices }: Scan, { tally, fullMargin, holders }: Finding): number {
  if (tally.margin >= fullMargin) return Infinity;
  return hostsWithin(
    devices.filter(({ id }) => holders.includes(id)),
    tally.margin,
  );
}

function keysLackingIn({ directory }: ActorContext): Health['keysLacking'] {
  return directory.members().flatMap(({ beat: { keysLacking, roles, host, pid } }) => {
    const role = roles.includes('proxy') ? 'proxy' : 'console';
    return keysLacking ? [{ role, host, pid, ...keysLacking }] : [];
  });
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

/** The store's health, from what its devices hold now. It takes little longer than `relistMs` and `budgetMs`. */
export async function gatherHealth(context: ActorContext, options: HealthOptions): Promise<Health> {
  const {
    reclaimSeconds,
    relistMs = 0,
    budgetMs = DEFAULT_BUDGET_MS,
    probeAgeMs = DEFAULT_PROBE_AGE_MS,
  } = options;
  const activities = await askReconstructors(context);
  const overdue = activities.flatMap((activity) => activity.overdue);
  const timeoutMs = relistMs + Math.max(budgetMs, DEFAULT_BUDGET_MS);
  const scan = new Scan(context, { reclaimSeconds, overdue, timeoutMs });
  const { topology } = scan;
  const probing = probeDevices(scan, probeAgeMs);
  await within(context.clock, PROBE_LEAD_MS, probing);
  if (relistMs > 0) await scan.askAll(scan.devices, 'repair.relist', { olderThanMs: 0, budgetMs: relistMs });
  let sparedByObjects = Infinity;
  const [census, catalogs, lost, searches, parts, probes] = await Promise.all([
    takeCensus(scan, {
      deadline: context.clock.elapsed() + budgetMs,
      onFinding: (finding) => (sparedByObjects = Math.min(sparedByObjects, hostsSparedBy(scan, finding))),
    }),
    scan.askAll(scan.devices, 'catalog.status', {}),
    askForLosses(scan, timeoutMs),
    within(context.clock, timeoutMs, pendingSearches(context, scan.txn)),
    within(context.clock, timeoutMs, heldUpParts(context, scan.txn)),
    probing,
  ]);
  const { total } = census;
  const devices = describeDevices(
    scan,
    census,
    probes,
    new Map([...catalogs].map(([{ id }, status]) => [id, status])),
  );
  const hasPlace = (id: DeviceId): boolean =>
    topology.ringKeys.some((key) => topology.ring(key).partitionsOn(id) > 0);
  const serving = devices.filter(({ id }) => hasPlace(id));

  const complete = census.unchecked === 0 && !census.cutShort;
  const isInStep = ({ id }: DeviceHealth): boolean =>
    scan.statuses.get(id)?.topologyVersion === topology.version;
  const holdsOnlyItsOwn = ({ state, listings }: DeviceHealth): boolean =>
    state === 'down' || (!!listings && listings.unfilled + listings.misplaced === 0);
  const home =
    complete &&
    total.lacking.size + total.misplaced.size === 0 &&
    serving.every((device) => device.state === 'up' && isInStep(device)) &&
    devices.every(holdsOnlyItsOwn) &&
    context.topology.current === topology;
  const unreadable = total.margins.get(-1) ?? 0;
  // A device with weight but no place is waiting for the rings' next step, which gives it data.
  const isSpare = (id: DeviceId): boolean => !hasPlace(id) && !topology.device(id)?.weight;
  for (const device of devices)
    device.safeToPull = home && unreadable === 0 && isSpare(device.id) && !device.listings?.deferred;

  const down = new Set(devices.flatMap(({ id, state }) => (state === 'down' ? [id] : [])));
  const faulty = new Set(devices.flatMap(({ id, fault }) => (fault ? [id] : [])));
  const spare = hostsToSpare(
    topology,
    (id) => !down.has(id),
    (id) => !down.has(id) && !faulty.has(id),
  );
  const obstacles = {
    noProxy: context.directory.members('proxy').length === 0,
    unseenPartitions: census.unseen > 0,
    unseenListings: spare.listings < 0,
    lostListings: serving.some(({ listings }) => listings?.rebuilding),
  };
  const isServing = !obstacles.noProxy && !obstacles.unseenListings && !obstacles.lostListings;
  const keysLacking = keysLackingIn(context);
  const keyless = keysLacking.filter(({ role }) => role === 'proxy');
  const readable =
    isServing && keyless.length === 0 && !obstacles.unseenPartitions && unreadable + (lost?.count ?? 0) === 0;
  const writable = isServing && spare.writes >= 0 && !keyless.some(({ includesCurrent }) => includesCurrent);
  const searchingForLost = !!searches?.searching.length;
  const blockers = topology.devices.filter(({ id }) => down.has(id) || scan.takes(id) === 'nothing');
  const isAnyDown = blockers.some(({ id }) => down.has(id));

  const facts = {
    readable,
    writable,
    hostsToSpare: {
      reads: readable ? Math.max(0, Math.min(spare.reads, spare.listings, sparedByObjects)) : 0,
      writes: writable ? Math.min(spare.writes, spare.listings) : 0,
    },
    searchingForLost,
    heldUp: {
      by: blockers.map(({ id }) => id),
      tombstones: blockers.length > 0 ? census.heldTombstones : 0,
      uploads: isAnyDown ? (parts?.uploads ?? 0) : 0,
      searchForLost: searchingForLost && isAnyDown,
    },
    objects: total.objects,
    degraded: total.degraded,
    unreadable,
    gone: total.gone,
    lost,
    uncheckedPartitions: census.unchecked,
    complete,
    outdatedProcesses: context.directory.outdated().length,
    keysLacking,
    repair: progressOf(census, activities),
  };
  return {
    version: 1,
    ...summarize({ ...facts, margin: total.margin, serving, obstacles }),
    ...facts,
    topologyVersion: topology.version,
    home,
    margins: [...census.byPolicy]
      .flatMap(([policy, { margins }]) =>
        [...margins].map(([margin, objects]) => ({ policy, margin, objects })),
      )
      .sort((a, b) => a.margin - b.margin || a.policy - b.policy),
    unreadableObjects: await Promise.all(
      total.unreadable.map(async (object) => ({
        ...object.key,
        name: await nameOf(scan, object),
        gone: object.gone,
      })),
    ),
    devices,
  };
}
