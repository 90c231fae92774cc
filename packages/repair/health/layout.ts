// Chooses the erasure code that suits a set of hosts, and warns of a layout that stops when one of them restarts.
import { type NewDevice, RingError, schemeOf, type Topology, type TrialCode, trialTopologies } from '#ring';
import { hostsNeededBy, hostsNeededByListings, type NeededHosts } from './host-outage.js';
import { hostsOf } from './hosts.js';

/** Every read and every repair touches k devices, so a wider code costs more than the space that it saves. */
const MAX_ARCHIVES = 12;
/** No code is chosen that takes more space than three replicas. */
const MAX_COST = 3;
const MIN_PARITIES = 2;
const MAX_NAMED_HOSTS = 4;

/** What a code keeps while any one host is away, from worst to best. Each includes those before it. */
const KEEPS = ['nothing', 'reads', 'writes', 'margin'] as const;
type Keeps = (typeof KEEPS)[number];

export interface SchemeChoice {
  k: number;
  m: number;
  keeps: Keeps;
}

function keptBy({ reads, writes, margin }: NeededHosts): Keeps {
  if (reads.size > 0) return 'nothing';
  if (writes.size > 0) return 'reads';
  return margin.size > 0 ? 'writes' : 'margin';
}

/** The cheapest first, and of two that cost the same the narrower. Only two devices must do with one parity. */
function candidatesFor(devices: number): { k: number; m: number }[] {
  const candidates = devices === 2 ? [{ k: 1, m: 1 }] : [];
  for (let archives = 1; archives <= Math.min(devices, MAX_ARCHIVES); archives++) {
    for (let k = Math.ceil(archives / MAX_COST); k <= archives - MIN_PARITIES; k++)
      candidates.push({ k, m: archives - k });
  }
  return candidates.sort((a, b) => a.m * b.k - b.m * a.k);
}

/** The cheapest of the codes that keep most while a host is away. Undefined if none of that type fits the devices. */
export function chooseScheme(
  devices: readonly NewDevice[],
  { ecType, duplication = 1 }: Pick<TrialCode, 'ecType' | 'duplication'> = {},
): SchemeChoice | undefined {
  const weighted = devices.filter(({ weight }) => weight > 0);
  const topologyWith = trialTopologies(weighted);
  let best: SchemeChoice | undefined;
  for (const code of candidatesFor(Math.floor(weighted.length / duplication))) {
    try {
      const keeps = keptBy(hostsNeededBy(topologyWith({ ...code, ecType, duplication }), 0));
      if (!best || KEEPS.indexOf(keeps) > KEEPS.indexOf(best.keeps)) best = { ...code, keeps };
    } catch (error) {
      if (!(error instanceof RingError)) throw error;
    }
    if (best?.keeps === 'margin') break;
  }
  return best;
}

function whileAway(needed: ReadonlySet<string>, all: ReadonlySet<string>): string {
  if (needed.size === all.size) return 'while any one host is away';
  if (needed.size > MAX_NAMED_HOSTS) return `while any one of ${needed.size} hosts is away`;
  return `while host ${new Intl.ListFormat('en-GB', { type: 'disjunction' }).format([...needed].sort())} is away`;
}

/** Says how to get a policy with a better scheme. */
export type Remedy = (scheme: string, duplication: number) => string;

const addPolicy: Remedy = (scheme, duplication) =>
  `see \`apus policy add NAME --scheme ${scheme}${duplication > 1 ? `x${duplication}` : ''}\` and \`apus migrate\``;

/**
 * A warning for each policy, and for the listings, that cannot do without one of the hosts. A store on one host gets
 * none, since no layout could help it. Nor does a deprecated policy, which is being given up already.
 */
export function layoutWarnings(topology: Topology, remedy: Remedy = addPolicy): string[] {
  const hosts = hostsOf(topology.devices);
  if (hosts.size === 1) return [];
  const warnings: string[] = [];
  for (const policy of topology.policies.filter(({ deprecated }) => !deprecated)) {
    const { reads, writes } = hostsNeededBy(topology, policy.index);
    if (reads.size + writes.size === 0) continue;
    const failures = [
      ...(writes.size > 0 ? [`takes no writes ${whileAway(writes, hosts)}`] : []),
      ...(reads.size > 0 ? [`serves no reads ${whileAway(reads, hosts)}`] : []),
    ];
    const duplication = policy.kind === 'erasure_coding' ? policy.duplication : 1;
    const better = chooseScheme(topology.ring(policy.index).devices, { duplication });
    const advice =
      better && KEEPS.indexOf(better.keeps) >= KEEPS.indexOf('writes')
        ? `Scheme ${better.k}+${better.m} would keep working: ${remedy(`${better.k}+${better.m}`, duplication)}`
        : `No scheme of up to ${MAX_COST} times the data's size would keep working: add a host or disks`;
    warnings.push(
      `policy "${policy.name}" (${schemeOf(policy)}) ${failures.join(', and ')}, for some or all objects. ${advice}.`,
    );
  }
  const listings = hostsNeededByListings(topology);
  if (listings.size > 0) {
    warnings.push(
      `some or all containers cannot be listed, created or changed ${whileAway(listings, hosts)}. ` +
        'No scheme helps: listings need three or more hosts with about as many disks each.',
    );
  }
  return warnings;
}
