// What a name holds now, across the policies of a container that is migrating, and how clients and listings see it.
// When too few devices answer, the result is `unsure` and never `missing`.
import type { Catalog, ContainerInfo, ObjectRow } from '#catalog';
import {
  latest,
  type MetaRecord,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
  type Version,
} from '#protocol';
import type { Found } from './choose.js';
import type { Operation } from './core.js';
import { headersAfter } from './kept-headers.js';
import { Placement } from './placement.js';
import { type QuorumLookup, quorumLookup, type QuorumLookupOptions } from './quorum-lookup.js';
import { DELETE_AT, type ObjectInfo } from './types.js';

/** What the store knows of a name, over all the policies that may hold it. */
export interface Lookup {
  container: ContainerInfo;
  /** `unsure` is answered with 503, never with 404. */
  state: 'live' | 'expired' | 'missing' | 'unsure';
  /** Is set for a live or expired object. */
  current?: { info: ObjectInfo; found: Found; placement: Placement };
  /** The latest commit or tombstone. */
  settled: Version;
  /** The latest version of anything. */
  newest: Version;
  /** Whether a read quorum answered. Without one, a read may go ahead, but nothing may be decided on the result. */
  hasQuorum: boolean;
}

/** The object as clients see it. Fields that this release does not know stay behind in the records. */
export function infoOf(object: ObjectRecord, meta: MetaRecord | undefined, policy: number): ObjectInfo {
  const { name, version, client, contentType, headers, system, listed } = object;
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
  };
  if (!meta || meta.version <= version) return asPut;
  const type =
    meta.contentType && meta.contentType.version > version
      ? meta.contentType
      : { value: object.contentType, version };
  return {
    ...asPut,
    modified: meta.version,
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

export function hasExpired({ headers }: Pick<ObjectInfo, 'headers'>, now: number): boolean {
  return Number(headers[DELETE_AT]) * 1000 <= now;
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
  const metaVersion = latest(lookups.map(({ meta }) => meta?.version));
  const meta = lookups.find((seen) => seen.meta?.version === metaVersion)?.meta;
  const { verdict: found, placement } = leader;
  const info = infoOf(found.object, meta, placement.policy.index);
  const expired = hasExpired(info, now);
  // The devices that did not answer may have a POST that lifts the deadline.
  if (expired && !known.hasQuorum) return { ...known, state: 'unsure' };
  return { ...known, state: expired ? 'expired' : 'live', current: { info, found, placement } };
}

export async function lookUpIn(
  operation: Operation,
  container: ContainerInfo,
  name: ObjectName,
  options?: QuorumLookupOptions,
): Promise<Lookup> {
  const { topology, clock } = operation.core.context;
  const lookups: QuorumLookup[] = [];
  for (const policy of policiesOf(container)) {
    const placement = Placement.of(topology.current, policy, name);
    lookups.push(await quorumLookup(operation, placement, options));
  }
  const lookup = combine(container, lookups, clock.now());
  // Two names can share an MD5. The other one's bytes must never be served for this one.
  const isOther = lookup.current && pathOf(lookup.current.info.name) !== pathOf(name);
  return isOther ? { ...lookup, state: 'missing', current: undefined } : lookup;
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

export function liveIn({ state, current }: Lookup, name: ObjectName): NonNullable<Lookup['current']> {
  if (state === 'live' && current) return current;
  throw new StoreError(state === 'unsure' ? 'unavailable' : 'not-found', pathOf(name));
}
