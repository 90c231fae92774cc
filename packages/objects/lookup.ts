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
  /** For a live or expired object. */
  current?: { info: ObjectInfo; found: Found; placement: Placement };
  /** The latest commit or tombstone. */
  settled: Version;
  /** The latest version of anything. */
  newest: Version;
  /** A read quorum answered. Without one, a read may go ahead, but nothing may be decided on it. */
  witnessed: boolean;
}

export function infoOf(object: ObjectRecord, meta: MetaRecord | undefined, policy: number): ObjectInfo {
  const { client, ...record } = object;
  const { version } = object;
  const asPut = {
    ...record,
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

/** The source of a migration comes first: an object moves the other way, so it cannot slip between two surveys. */
export function policiesOf({ policy, migration }: Pick<ContainerInfo, 'policy' | 'migration'>): number[] {
  return migration ? [migration.from, migration.to] : [policy];
}

function combine(container: ContainerInfo, surveys: readonly QuorumLookup[], now: number): Lookup {
  const settled = latest(surveys.map(({ verdict }) => verdict.version));
  const known = {
    container,
    settled,
    newest: latest(surveys.map(({ newest }) => newest)),
    witnessed: surveys.every(({ witnessed }) => witnessed),
  };
  const leaders = surveys.filter(({ verdict }) => verdict.version === settled);
  if (surveys.some(({ verdict, witnessed }) => verdict.kind === 'absent' && !witnessed))
    return { ...known, state: 'unsure' };
  if (leaders.some(({ verdict }) => verdict.kind === 'deleted' || verdict.kind === 'absent'))
    return { ...known, state: 'missing' };

  const leader = leaders.findLast(({ verdict }) => verdict.kind === 'found');
  if (leader?.verdict.kind !== 'found') return { ...known, state: 'unsure' };
  const metaVersion = latest(surveys.map(({ meta }) => meta?.version));
  const meta = surveys.find((seen) => seen.meta?.version === metaVersion)?.meta;
  const { verdict: found, placement } = leader;
  const info = infoOf(found.object, meta, placement.policy.index);
  const expired = hasExpired(info, now);
  // The devices that did not answer may have a POST that lifts the deadline.
  if (expired && !known.witnessed) return { ...known, state: 'unsure' };
  return { ...known, state: expired ? 'expired' : 'live', current: { info, found, placement } };
}

export async function lookUpIn(
  operation: Operation,
  container: ContainerInfo,
  name: ObjectName,
  options?: QuorumLookupOptions,
): Promise<Lookup> {
  const { topology, clock } = operation.core.context;
  const surveys: QuorumLookup[] = [];
  for (const policy of policiesOf(container)) {
    const placement = Placement.of(topology.current, policy, name);
    surveys.push(await quorumLookup(operation, placement, options));
  }
  const lookup = combine(container, surveys, clock.now());
  // Two names can share an MD5. The other one's bytes must never be served for this one.
  const isOther = lookup.current && pathOf(lookup.current.info.name) !== pathOf(name);
  return isOther ? { ...lookup, state: 'missing', current: undefined } : lookup;
}

/** Looks again when nothing was found by a container's policy or a ring that has since turned out to be stale. */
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
