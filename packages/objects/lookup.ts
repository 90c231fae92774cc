// What a name holds now, across the policies of a container that is migrating, and how clients and listings see it.
// When too few devices answer, the result is `unsure` and never `missing`.
import type { Catalog, ContainerInfo, ObjectRow } from '#catalog';
import {
  IDLE_LIMIT_MS,
  latest,
  lockOf,
  mergeAllMeta,
  type MetaRecord,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  postVersionOf,
  type Retention,
  storedPathOf,
  StoreError,
  timestampOf,
  type Version,
  versionAt,
} from '#protocol';
import type { Found } from './choose.js';
import type { Operation } from './core.js';
import { headersAfter } from './kept-headers.js';
import { Placement } from './placement.js';
import { type QuorumLookup, quorumLookup, type QuorumLookupOptions } from './quorum-lookup.js';
import { DELETE_AT, type LockInfo, type NameState, type ObjectInfo } from './types.js';

/** What the store knows of a name, over all the policies that may hold it. */
export interface Lookup extends Omit<NameState, 'info' | 'floor'> {
  container: ContainerInfo;
  /** Is set for a live or expired object. */
  current?: { info: ObjectInfo; found: Found; placement: Placement; meta?: MetaRecord };
}

function lockInfoOf(object: ObjectRecord, meta: MetaRecord | undefined): LockInfo | undefined {
  if (!object.lock && meta?.lock?.of !== timestampOf(object.version)) return undefined;
  const { compliance, governance, hold } = lockOf(object, meta);
  return { compliance, governance: governance.until, legalHold: hold.on ?? undefined };
}

/** The retention to show to clients, which may have ended. Compliance comes first while it lasts. */
export function retentionOf({ compliance, governance }: LockInfo, now: number): Retention | undefined {
  if (governance > compliance && compliance <= now) return { mode: 'governance', until: governance };
  return compliance > 0 ? { mode: 'compliance', until: compliance } : undefined;
}

/** The object as clients see it. Fields that this release does not know stay behind in the records. */
export function infoOf(object: ObjectRecord, meta: MetaRecord | undefined, policy: number): ObjectInfo {
  const { name, version, client, contentType, headers, system, listed } = object;
  const lock = lockInfoOf(object, meta);
  const asPut = {
    name,
    version,
    contentType,
    headers,
    system,
    listed,
    size: (client ?? object).size,
    etag: (client ?? object).etag,
    stored: { size: object.size, etag: object.etag },
    policy,
    modified: version,
    contentTypeVersion: version,
    ...(lock && { lock }),
  };
  if (!meta || postVersionOf(meta) <= version) return asPut;
  const type =
    meta.contentType && meta.contentType.version > version
      ? meta.contentType
      : { value: object.contentType, version };
  return {
    ...asPut,
    modified: postVersionOf(meta),
    headers: headersAfter(meta, object),
    contentType: type.value,
    contentTypeVersion: type.version,
  };
}

export function rowOf(info: ObjectInfo): ObjectRow {
  const { name, version, listed, contentType, contentTypeVersion, modified } = info;
  const { size, etag, extra } = listed ?? { ...info, extra: {} };
  return {
    name: name.object,
    version,
    deleted: false,
    size,
    etag,
    extra,
    contentType,
    contentTypeVersion,
    modified,
  };
}

export function deletedRow({ object }: ObjectName, version: Version): ObjectRow {
  return {
    name: object,
    version,
    deleted: true,
    size: 0,
    etag: '',
    extra: {},
    contentType: '',
    contentTypeVersion: version,
    modified: version,
  };
}

type Expiring = Pick<ObjectInfo, 'headers' | 'lock'>;

/** Whether the deadline has passed and no lock is in force, so that a conditional DELETE is worth trying. */
export function isDueToExpire({ headers, lock }: Expiring, now: number): boolean {
  if (lock && (lock.legalHold || Math.max(lock.compliance, lock.governance) > now)) return false;
  return Number(headers[DELETE_AT]) * 1000 <= now;
}

/**
 * Whether the object reads as missing. One clock must not end a lock, so a version that has had one stays until a
 * majority of its primaries have agreed to its deletion.
 */
export function hasExpired(info: Expiring, now: number): boolean {
  return !info.lock && isDueToExpire(info, now);
}

/**
 * The policies that may hold a container's objects. A migration's source comes first, so that an object which moves
 * between the two lookups is still seen by the second.
 */
export function policiesOf({ policy, migration }: Pick<ContainerInfo, 'policy' | 'migration'>): number[] {
  return migration ? [migration.from, migration.to] : [policy];
}

function combine(container: ContainerInfo, lookups: readonly QuorumLookup[], now: number): Lookup {
  const settled = latest(lookups.map(({ verdict }) => verdict.version));
  const known = {
    container,
    settled,
    newest: latest(lookups.map(({ newest }) => newest)),
    hasQuorum: lookups.every(({ hasQuorum }) => hasQuorum),
  };
  const leaders = lookups.filter(({ verdict }) => verdict.version === settled);
  if (lookups.some(({ verdict, hasQuorum }) => verdict.kind === 'absent' && !hasQuorum))
    return { ...known, state: 'unsure' };
  if (leaders.some(({ verdict }) => verdict.kind === 'deleted' || verdict.kind === 'absent'))
    return { ...known, state: 'missing' };

  const leader = leaders.findLast(({ verdict }) => verdict.kind === 'found');
  if (leader?.verdict.kind !== 'found') return { ...known, state: 'unsure' };
  const meta = mergeAllMeta(lookups.map((seen) => seen.meta));
  const { verdict: found, placement } = leader;
  const info = infoOf(found.object, meta, placement.policy.index);
  const expired = hasExpired(info, now);
  // The devices that did not answer may have a POST that lifts the deadline.
  if (expired && !known.hasQuorum) return { ...known, state: 'unsure' };
  return { ...known, state: expired ? 'expired' : 'live', current: { info, found, placement, meta } };
}

/** What the lookups of a name in its container's policies add up to. */
export function lookupOf(
  { core }: Operation,
  container: ContainerInfo,
  name: ObjectName,
  lookups: readonly QuorumLookup[],
): Lookup {
  const lookup = combine(container, lookups, core.context.clock.now());
  // Two names can share an MD5. The other one's bytes must never be served for this one.
  const isOther = lookup.current && storedPathOf(lookup.current.info.name) !== storedPathOf(name);
  return isOther ? { ...lookup, state: 'missing', current: undefined } : lookup;
}

export async function lookUpIn(
  operation: Operation,
  container: ContainerInfo,
  name: ObjectName,
  options?: QuorumLookupOptions,
): Promise<Lookup> {
  const { topology } = operation.core.context;
  const lookups: QuorumLookup[] = [];
  for (const policy of policiesOf(container)) {
    const placement = Placement.of(topology.current, policy, name);
    lookups.push(await quorumLookup(operation, placement, options));
  }
  return lookupOf(operation, container, name, lookups);
}

/**
 * Looks a name up. If it finds nothing and the container's policy or the ring turns out to be stale, it looks again.
 */
export async function lookUp(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  options?: QuorumLookupOptions,
): Promise<Lookup> {
  const { txn, core } = operation;
  const topology = core.context.topology.current;
  const cached = await catalog.container(txn, name);
  const lookup = await lookUpIn(operation, cached, name, options);
  if (lookup.current) return lookup;
  const container = await catalog.container(txn, name, { fresh: true });
  const isSame = container.epoch === cached.epoch && core.context.topology.current === topology;
  return isSame ? lookup : lookUpIn(operation, container, name, options);
}

/** The listing may have deleted rows up to this version that no device has a tombstone for. */
export function floorOf({ core }: Operation, { created }: ContainerInfo): Version {
  return latest([created, core.context.directory.reclaims.floor]);
}

/**
 * A version after the tombstones that were reclaimed by age, which the listing or a stale disk may still have. They are
 * older than the last round of reclaim. The round may be later than a write under way, so it is capped.
 */
export function pastReclaimed({ clock, directory }: Operation['core']['context']): Version {
  const [round, cap] = [directory.reclaims.reclaimed, versionAt(clock.now() - IDLE_LIMIT_MS)];
  return round < cap ? round : cap;
}

export function nameStateOf(operation: Operation, lookup: Lookup): NameState {
  const { state, current, settled, newest, hasQuorum, container } = lookup;
  const floor = floorOf(operation, container);
  return { state, info: current?.info, settled, newest, floor, hasQuorum };
}

export function liveIn({ state, current }: Lookup, name: ObjectName): NonNullable<Lookup['current']> {
  if (state === 'live' && current) return current;
  throw new StoreError(state === 'unsure' ? 'unavailable' : 'not-found', pathOf(name));
}
