import { LOCAL_FIRST, type ReadAffinity } from './affinity.js';

interface PolicyBase {
  index: number;
  name: string;
  /** Its other names; `name` is not among them. */
  aliases: string[];
  isDefault: boolean;
  deprecated: boolean;
  segmentSize: number;
  readAffinity: ReadAffinity;
  /** False keeps every new object in Swift's layout. Otherwise small ones are packed. */
  packs?: false;
}

export type ReplicationPolicy = PolicyBase & { kind: 'replication' };
export type ErasurePolicy = PolicyBase & {
  kind: 'erasure_coding';
  ecType: string;
  k: number;
  m: number;
  duplication: number;
};
export type Policy = ReplicationPolicy | ErasurePolicy;

export const DEFAULT_SEGMENT_SIZE = 1 << 20;
export const DEFAULT_EC_TYPE = 'isa_l_rs_cauchy';

/** A policy's ring, by the policy's index, or the ring of accounts and containers. */
export type RingKey = number | 'catalog';

export const CONF_FILE = 'swift.conf';

export function ringName(key: RingKey): string {
  return key === 'catalog' ? key : key === 0 ? 'object' : `object-${key}`;
}

export function ringFileName(key: RingKey): string {
  return `${ringName(key)}.ring.gz`;
}

export function previousRingFileName(key: RingKey): string {
  return `previous/${ringFileName(key)}`;
}

/** `replication`, `4+2` or `4+2x2`. */
export function schemeOf(policy: Policy): string {
  if (policy.kind === 'replication') return policy.kind;
  return `${policy.k}+${policy.m}${policy.duplication > 1 ? `x${policy.duplication}` : ''}`;
}

export function namesOf(policy: Policy): string[] {
  return [policy.name, ...policy.aliases];
}

/** Why a new container may not use this policy, if it may not. */
export function newContainerRefusal(policy: Policy): string | undefined {
  return policy.deprecated
    ? `Storage policy "${policy.name}" is deprecated and takes no new containers.`
    : undefined;
}

type Optional = Partial<Pick<Policy, 'aliases' | 'isDefault' | 'readAffinity' | 'packs'>> & { name: string };
export type NewPolicy =
  | (Optional & { kind: 'replication'; replicas?: number })
  | (Optional & {
      kind: 'erasure_coding';
      k: number;
      m: number;
      ecType?: string;
      segmentSize?: number;
      duplication?: number;
    });

export const DEFAULT_COPIES = 3;

export function policyFrom(requested: NewPolicy, index: number): Policy {
  const { name, aliases = [], isDefault = false, readAffinity = LOCAL_FIRST } = requested;
  const base = {
    index,
    name,
    aliases,
    isDefault,
    readAffinity,
    deprecated: false,
    ...(requested.packs === false && { packs: false as const }),
  };
  if (requested.kind === 'replication')
    return { ...base, kind: requested.kind, segmentSize: DEFAULT_SEGMENT_SIZE };
  const {
    kind,
    k,
    m,
    ecType = DEFAULT_EC_TYPE,
    segmentSize = DEFAULT_SEGMENT_SIZE,
    duplication = 1,
  } = requested;
  return { ...base, kind, k, m, ecType, segmentSize, duplication };
}
