// The one decision of repair, as a pure function: from what each device holds of an object, all that should be done. A
// device that did not answer proves nothing, and a misplaced file is removed only after its homes confirm their own.
import assert from 'node:assert';
import { EMPTY_HOLDING, newestIn } from '#archive';
import { type Index, marginOf, type Placement } from '#objects';
import { latest, versionTime } from '#protocol';
import type { Device, DeviceId } from '#ring';
import type {
  Action,
  RepairConditions,
  RepairPlan,
  Removal,
  ArchiveLocation,
  ObjectOnDevice,
} from './plan.js';
import { archivesOf, ObjectState } from './object-state.js';
import { soundSources, handoffsFor, planTransfers } from './plan-transfers.js';

/** An open upload excuses a missing archive only this soon after the version was chosen. */
const COMMIT_WINDOW_MS = 120_000;

const isWritable = (view: ObjectOnDevice | undefined): view is ObjectOnDevice =>
  !!view && view.takes !== 'nothing';

const devicesOf = (views: readonly ObjectOnDevice[]): Device[] => views.map(({ device }) => device);

/**
 * Why the last files of the live version should go to quarantine, if they should: either the object was deleted while
 * their disks were away, or a lone fragment has had no siblings for the whole reclaim age.
 */
function quarantineReason({
  placement,
  views,
  live,
  conditions,
  primaries,
  isSearched,
  isConclusive,
}: ObjectState): string | undefined {
  const traces = views.filter(({ holding }) => holding.lost === live || archivesOf(holding, live).length > 0);
  if (traces.every(({ missed }) => live < missed)) {
    const trusted = primaries.filter((view) => view?.filled && !view.missed);
    if (isSearched && trusted.length >= placement.readQuorum) return 'it was deleted while its disk was away';
  }
  const [only] = traces;
  if (!isConclusive || !only || traces.length > 1 || only.holding.lost || only.ageMs < conditions.reclaimMs)
    return;
  const indexes = archivesOf(only.holding, live).map(({ index }) => index);
  return indexes.length === 1 && !placement.coding.needed(indexes)
    ? 'no device has any of its siblings'
    : undefined;
}

/** Removals for the uncommitted versions that have waited out the reclaim age on every device that has them. */
function abandonedRemovals({ views, settled, isConclusive, conditions }: ObjectState): Removal[] {
  const pendingOn = ({ holding }: ObjectOnDevice): ObjectOnDevice['holding']['archives'] =>
    holding.archives.filter(({ version }) => version > settled);
  const holders = views.filter((view) => pendingOn(view).length > 0);
  if (!isConclusive || holders.some(({ ageMs, busy }) => busy || ageMs < conditions.reclaimMs)) return [];
  return holders.filter(isWritable).map((view) => ({
    kind: 'remove',
    why: 'abandoned',
    device: view.device,
    homes: [],
    version: null,
    meta: null,
    files: { ...EMPTY_HOLDING, archives: pendingOn(view) },
  }));
}

/**
 * The devices that hold files which belong elsewhere. Each gets a removal if the primaries that must confirm it can.
 */
function misplacedFiles(
  objectState: ObjectState,
  lostIsKnownAtHome: boolean,
): { device: Device; removal?: Removal }[] {
  const { placement, views, live, settled, meta, primaries } = objectState;
  return views.flatMap((view) => {
    const { device, holding } = view;
    const home = objectState.homeOf(device);
    const current = archivesOf(holding, live).filter(({ index }) => index !== home);
    const outdated =
      home === undefined
        ? holding.archives.filter(({ version }) => version <= settled && version !== live)
        : [];
    const records = home === undefined ? holding : EMPTY_HOLDING;
    const files = { ...records, archives: [...outdated, ...current] };
    if (newestIn(files) === '') return [];

    const onlyLost = lostIsKnownAtHome && newestIn({ ...files, lost: null }) === '';
    // No one device can confirm an index that the policy does not have, so the whole set must.
    const isHomeless = current.some(({ index }) =>
      placement.primaries.every((_, slot) => placement.coding.indexOf(slot) !== index),
    );
    const needsAll =
      isHomeless || (!onlyLost && (outdated.length > 0 || newestIn({ ...records, archives: [] }) !== ''));
    const slots = placement.primaries
      .map((_, slot) => slot)
      .filter((slot) => needsAll || current.some(({ index }) => index === placement.coding.indexOf(slot)));
    // A home that is read-only or failing is no safe place for the only copy of an archive.
    const homes = devicesOf(slots.map((slot) => primaries[slot]).filter(isWritable));
    if (homes.length < slots.length || view.busy || view.takes === 'nothing') return [{ device }];
    const removal: Removal = {
      kind: 'remove',
      why: 'moved',
      device,
      files,
      homes,
      version: settled || null,
      meta: files.meta && meta ? meta : null,
    };
    return [{ device, removal }];
  });
}

function metaCopies({ views, meta }: ObjectState, remaining: readonly ObjectOnDevice[]): Action[] {
  const targets = devicesOf(
    remaining.filter(isWritable).filter(({ holding }) => meta && holding.meta !== meta),
  );
  const sources = devicesOf(views.filter(({ holding }) => holding.meta === meta));
  return targets.length > 0 ? [{ kind: 'meta', version: meta, sources, targets }] : [];
}

/** Whether the devices that did not answer could hold enough archives to make the object readable. */
function mayComeBack({ placement: { policy }, absentees }: ObjectState, held: readonly Index[]): boolean {
  const needed = policy.kind === 'replication' ? 1 : policy.k;
  return absentees > 0 && new Set(held).size + absentees >= needed;
}

/** The plan for an object whose newest commit is not deleted. */
function planLive(objectState: ObjectState): RepairPlan {
  const { placement, views, live, meta, primaries, conditions, isSearched } = objectState;
  const { coding } = placement;
  const plan: RepairPlan = { ...objectState.emptyPlan(), version: live };
  const holders = views.filter(({ holding }) => archivesOf(holding, live).length > 0);
  const isRecent = Math.abs(conditions.now - versionTime(live)) < COMMIT_WINDOW_MS;
  const isArriving = (view: ObjectOnDevice): boolean => view.busy && isRecent;

  const reason = quarantineReason(objectState);
  if (reason) {
    const traces = views.filter((view) => holders.includes(view) || view.holding.lost === live);
    const actions = traces.filter(isWritable).map(({ device }): Action => ({
      kind: 'quarantine',
      version: live,
      device,
      reason,
      absentees: traces.flatMap(({ device, missed }) => (live < missed ? [{ device, missed }] : [])),
    }));
    return {
      ...objectState.emptyPlan(),
      actions,
      lacking: traces.map(({ device }) => device.id),
      needsAges: true,
    };
  }

  const wanted: ArchiveLocation[] = [];
  const refusing: DeviceId[] = [];
  const held = views.map((view) => {
    const indexes = archivesOf(view.holding, live).map(({ index }) => index);
    const home = objectState.homeOf(view.device);
    if (home === undefined || indexes.includes(home)) return indexes;
    if (isArriving(view)) return [...indexes, home];
    if (view.takes === 'all') wanted.push({ device: view.device, index: home });
    else refusing.push(view.device.id);
    return indexes;
  });
  plan.margin = marginOf(coding, held);
  plan.gone = plan.margin < 0 && !mayComeBack(objectState, held.flat());
  plan.waiting = views.some(isArriving);
  plan.needsAges ||= plan.margin < 0;

  // A version that only stale disks hold may have been deleted. It is copied only once every other device has
  // answered.
  const isDoubtful = holders.length > 0 && holders.every(({ missed }) => live < missed);
  if (isDoubtful && !(isSearched && primaries.every(Boolean))) {
    const lacking = [...holders, ...wanted].map(({ device }) => device.id);
    return { ...plan, waiting: true, lacking: [...lacking, ...refusing] };
  }

  const commits = holders
    .filter((view) => !isArriving(view))
    .flatMap(({ device, holding }) =>
      archivesOf(holding, live)
        .filter(({ durable }) => !durable)
        .map(({ index }) => ({ kind: 'commit' as const, version: live, device, index })),
    );
  const sources = holders.flatMap(({ device, holding }) =>
    archivesOf(holding, live).map(({ index }) => ({ device, index })),
  );
  const extra = handoffsFor(objectState, sources);
  const moves = planTransfers(placement, live, soundSources(objectState, sources), [...wanted, ...extra]);
  const supplied = new Set(moves.flatMap(({ targets }) => targets.map(({ device }) => device.id)));
  const unsupplied = wanted.filter(({ device }) => !supplied.has(device.id)).map(({ device }) => device.id);

  const lostIsKnownAtHome =
    unsupplied.length > 0 &&
    primaries.some(
      (view) =>
        view &&
        (view.holding.lost === live ||
          view.holding.archives.some((file) => file.durable && file.version === live)),
    );
  const misplaced = misplacedFiles(objectState, lostIsKnownAtHome);
  const removals = misplaced
    .flatMap(({ removal }) => removal ?? [])
    .filter(({ homes }) => homes.every(({ id }) => !unsupplied.includes(id) && !refusing.includes(id)));
  const remaining = views.filter(
    (view) =>
      primaries.includes(view) ||
      ((holders.includes(view) || supplied.has(view.device.id)) &&
        !removals.some(({ device }) => device === view.device)),
  );

  plan.actions = [
    ...commits.filter(({ device }) => isWritable(objectState.viewOf(device))),
    ...moves,
    ...metaCopies(objectState, remaining),
    ...removals,
    ...abandonedRemovals(objectState),
  ];
  assert(
    removals.every(({ device, files }) =>
      archivesOf(files, live).every(({ index }) => index !== objectState.homeOf(device)),
    ),
    'No plan removes a live archive from the primary where it belongs.',
  );
  plan.misplaced = misplaced.map(({ device }) => device.id);
  // With every answer in and too few archives among them, waiting would bring nothing.
  const isHopeless = isSearched && primaries.every(Boolean);
  plan.lacking = primaries.flatMap((view) => {
    if (!view) return [];
    const { id } = view.device;
    const lacksArchive =
      supplied.has(id) || refusing.includes(id) || (unsupplied.includes(id) && !isHopeless);
    const lacksUpdate =
      commits.some(({ device }) => device.id === id) || (!!meta && view.holding.meta !== meta);
    return lacksArchive || lacksUpdate ? [id] : [];
  });
  return plan;
}

/** The plan for an object that is deleted, or was never committed. */
function planDead(objectState: ObjectState): RepairPlan {
  const { views, settled: deleted, meta, primaries, conditions } = objectState;
  const plan = objectState.emptyPlan();
  const newest = latest([deleted, meta]);
  const holders = views.filter(({ holding }) => newestIn(holding) !== '');
  const hasOnlyRecords = holders.every(
    ({ holding, busy }) => holding.archives.length === 0 && !holding.lost && !busy,
  );
  if (newest && hasOnlyRecords && conditions.now - versionTime(newest) >= conditions.tombstoneMs) {
    plan.needsAges = true;
    // A version's time may be long past when it is written, so the file's own age counts too.
    const isOldEnough = holders.some(
      ({ holding, ageMs }) => newestIn(holding) === newest && ageMs >= conditions.tombstoneMs,
    );
    if (isOldEnough && holders.every(({ device }) => conditions.participants?.has(device.id))) {
      const files = holders.map(({ device, holding }) => ({ device, files: holding }));
      return { ...plan, actions: [{ kind: 'reclaim', version: newest, holders: files }] };
    }
  }

  const misplaced = misplacedFiles(objectState, false);
  const removals = misplaced.flatMap(({ removal }) => removal ?? []);
  const holdsDeleted = ({ holding }: ObjectOnDevice): boolean =>
    holding.archives.some(({ version }) => version <= deleted) || !!holding.lost;
  const unaware = views.filter(
    (view) =>
      deleted && view.holding.tombstone !== deleted && (primaries.includes(view) || holdsDeleted(view)),
  );
  const targets = devicesOf(unaware.filter(isWritable)).filter(
    (target) => objectState.homeOf(target) !== undefined || !removals.some(({ device }) => device === target),
  );
  const sources = devicesOf(views.filter(({ holding }) => holding.tombstone === deleted));
  const answering = primaries.flatMap((view) => view ?? []);
  if (targets.length > 0) plan.actions.push({ kind: 'tombstone', version: deleted, sources, targets });
  plan.actions.push(...metaCopies(objectState, answering), ...removals, ...abandonedRemovals(objectState));
  plan.misplaced = misplaced.map(({ device }) => device.id);
  plan.lacking = answering
    .filter((view) => unaware.includes(view) || (meta && view.holding.meta !== meta))
    .map(({ device }) => device.id);
  return plan;
}

/** Plans the repair of one object. `views` has an entry for each device that answered. */
export function decide(
  placement: Placement,
  views: readonly ObjectOnDevice[],
  conditions: RepairConditions,
): RepairPlan {
  const objectState = new ObjectState(placement, views, conditions);
  return objectState.live ? planLive(objectState) : planDead(objectState);
}

/** How many devices an object can lose when every primary has its archive. */
export function fullMargin({ coding, primaries }: Placement): number {
  return marginOf(
    coding,
    primaries.map((_, slot) => [coding.indexOf(slot)]),
  );
}
