// Puts a bucket's keys back as they were at some time, by adding copies of old versions and delete markers. It keeps no
// state: a key that is right already gets nothing, so a restore can be cut short and repeated. Each write is conditional
// on the latest version that the listing showed, so it overrides no write that it has not seen.
import { type ContainerName, RESTORED } from '#catalog';
import {
  copyVersion,
  type GatewayCaller,
  isCopyOf,
  isSeenVersion,
  type ListedVersion,
  listVersions,
  readContainer,
  readVersioning,
  removeObject,
  statObject,
  unlessMissing,
  type VersionedInfo,
  type VersionMarker,
} from '#gateway';
import { isFault, messageOf, type ObjectName, versionTime } from '#protocol';
import { forEachLimited } from '#runtime';
import { type KeyPlan, type KeySearch, planOf, type RestoreDoubt, searchOn } from './plan.js';
import { NO_TOTALS } from './totals.js';

const PAGE_ROWS = 1000;
const PARALLEL_KEYS = 8;

export interface RestoreRequest {
  bucket: ContainerName;
  prefix: string;
  /** In ms since 1970. A version that was stored at this very time counts. */
  to: number;
  /** Reports what would be done, and adds nothing. */
  dryRun?: boolean;
  /** Ends the restore once the keys that are under way are done. */
  signal?: AbortSignal;
  pageRows?: number;
  /** Does only the keys of one page of the listing, those after this key, and says in `next` where to go on. */
  batch?: { after: string | undefined };
  /** Words a fault for the report. By default that is its message. */
  describe?: (error: unknown) => string;
}

export type RestoreOutcome =
  /** A copy of the version of that time was added. */
  | 'restored'
  /** A delete marker was added. */
  | 'hidden'
  | 'unchanged'
  /** It was left alone, since nothing tells whether it existed at that time. */
  | 'unknown'
  /** It was left alone, since it changed after it was listed. */
  | 'overtaken'
  | 'failed';

export interface RestoredKey {
  key: string;
  outcome: RestoreOutcome;
  doubts: RestoreDoubt[];
  /** The version that was to be copied. */
  source?: { versionId: string; time: number; size: number };
  error?: string;
}

export interface RestoreResult {
  totals: Record<RestoreOutcome | 'checked' | 'bytes', number>;
  /** The number of keys with each doubt. */
  doubts: Partial<Record<RestoreDoubt, number>>;
  /** Why it ended before the last key, if it did. */
  stopped?: string;
  /** The last key of a `batch`, if more may follow. */
  next?: string;
}

/** A restore that must not begin. The message says why. */
export class RestoreRefusal extends Error {
  override readonly name = 'RestoreRefusal';
}

/** Gives the plans page by page. It reads no further page of a key's versions once it has found the wanted one. */
async function* plansOf(
  caller: GatewayCaller,
  { bucket, prefix, to, signal, pageRows = PAGE_ROWS, batch }: RestoreRequest,
): AsyncGenerator<{ plans: KeyPlan[]; isLast: boolean }, void> {
  let search: KeySearch | undefined;
  let after: VersionMarker | undefined = batch?.after ? { key: batch.after } : undefined;
  do {
    const { entries, next } = await listVersions(caller, bucket, { prefix, after, limit: pageRows });
    const plans: KeyPlan[] = [];
    const conclude = (): void => {
      if (search) plans.push(planOf(search, to));
      search = undefined;
    };
    for (const version of entries.filter((entry) => 'name' in entry)) {
      if (version.name !== search?.latest.name) conclude();
      search = searchOn(search, version, to);
    }
    after = next && search?.wanted ? { key: search.latest.name } : next;
    if (!next || search?.wanted) conclude();
    yield { plans, isLast: !after };
  } while (after && !signal?.aborted);
}

/** A listing does not show metadata, so versions that look alike in it are compared by their records. */
async function isCopiedAlready(
  caller: GatewayCaller,
  name: ObjectName,
  latest: ListedVersion,
  wanted: ListedVersion,
): Promise<boolean> {
  if (latest.isMarker || latest.size !== wanted.size) return false;
  const [copy, original] = await Promise.all(
    [latest, wanted].map(({ versionId }) =>
      unlessMissing(statObject(caller, 's3:GetObjectTagging', name, { versionId })),
    ),
  );
  return !!copy && !!original && isCopyOf(copy, original);
}

async function carryOut(
  caller: GatewayCaller,
  { bucket, dryRun }: RestoreRequest,
  plan: KeyPlan,
): Promise<RestoreOutcome> {
  const name = { ...bucket, object: plan.latest.name };
  const isUnchanged = (current: VersionedInfo | undefined): boolean => isSeenVersion(current, plan.latest);
  switch (plan.step) {
    case 'keep':
      return 'unchanged';
    case 'leave-unknown':
      return 'unknown';
    case 'mark':
      if (!dryRun) await removeObject(caller, name, isUnchanged, { keepsNull: true });
      return 'hidden';
    case 'copy':
      if (await isCopiedAlready(caller, name, plan.latest, plan.wanted)) return 'unchanged';
      if (!dryRun) await copyVersion(caller, name, plan.wanted.versionId, isUnchanged);
      return 'restored';
  }
}

async function restoreKey(
  caller: GatewayCaller,
  request: RestoreRequest,
  plan: KeyPlan,
): Promise<RestoredKey> {
  const wanted = plan.step === 'copy' ? plan.wanted : undefined;
  const source = wanted && {
    versionId: wanted.versionId,
    time: versionTime(wanted.version),
    size: wanted.size,
  };
  const item = { key: plan.latest.name, doubts: plan.doubts, source };
  try {
    return { ...item, outcome: await carryOut(caller, request, plan) };
  } catch (error) {
    // A key that was to get a delete marker is `not-found` if someone else has deleted it meanwhile.
    if (isFault(error, 'precondition-failed') || (plan.step === 'mark' && isFault(error, 'not-found')))
      return { ...item, outcome: 'overtaken' };
    return { ...item, outcome: 'failed', error: (request.describe ?? messageOf)(error) };
  }
}

/** Throws a `RestoreRefusal` if the bucket cannot be restored to that time. */
export async function checkRestore(
  caller: GatewayCaller,
  { bucket, to }: RestoreRequest,
  now: number,
): Promise<void> {
  const iso = (time: number): string => new Date(time).toISOString();
  if (to > now) throw new RestoreRefusal(`${iso(to)} is in the future: it is now ${iso(now)}.`);
  const status = await readVersioning(caller, bucket);
  if (!status)
    throw new RestoreRefusal('The bucket has never had versioning, so it has kept no old versions.');
  if (status !== 'Enabled')
    throw new RestoreRefusal(
      "The bucket's versioning is suspended, so a restore would replace versions. Enable it first.",
    );
  const info = await readContainer(caller, 's3:ListBucketVersions', bucket);
  const created = Math.floor(versionTime(info.created));
  // A record that was made again after a loss is dated by whichever object was found first, which may be a recent one.
  if (to < created && !(RESTORED in info.metadata))
    throw new RestoreRefusal(`The bucket did not exist at ${iso(to)}. It was created at ${iso(created)}.`);
}

/** How many keys a restore would check, for a progress bar. It costs one listing of their versions. */
export async function countKeys(caller: GatewayCaller, request: RestoreRequest): Promise<number> {
  let count = 0;
  for await (const { plans } of plansOf(caller, request)) count += plans.length;
  return count;
}

/** Call `checkRestore` first. A fault of one key is reported, and only one of the listing ends the restore. */
export async function restoreKeys(
  caller: GatewayCaller,
  request: RestoreRequest,
  report: (item: RestoredKey) => void,
): Promise<RestoreResult> {
  const totals: RestoreResult['totals'] = { ...NO_TOTALS };
  const doubts: RestoreResult['doubts'] = {};
  const restoreOne = async (plan: KeyPlan): Promise<void> => {
    if (request.signal?.aborted) return;
    const item = await restoreKey(caller, request, plan);
    totals.checked++;
    totals[item.outcome]++;
    if (item.outcome === 'restored') totals.bytes += item.source?.size ?? 0;
    for (const doubt of item.doubts) doubts[doubt] = (doubts[doubt] ?? 0) + 1;
    report(item);
  };
  try {
    // A dry run takes one key at a time, so that it reports them in order.
    const limit = request.dryRun ? 1 : PARALLEL_KEYS;
    for await (const { plans, isLast } of plansOf(caller, request)) {
      await forEachLimited(plans, limit, restoreOne);
      const next = plans.at(-1)?.latest.name;
      if (request.batch && next && !isLast && !request.signal?.aborted) return { totals, doubts, next };
    }
  } catch (error) {
    if (!isFault(error)) throw error;
    return {
      totals,
      doubts,
      stopped: `the versions could not be listed (${(request.describe ?? messageOf)(error)})`,
    };
  }
  return { totals, doubts, stopped: request.signal?.aborted ? 'it was interrupted' : undefined };
}
