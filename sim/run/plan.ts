// Draws from a seed the store, the workload and the faults of its run.
import { type FeatureLevel, FIRST_LEVEL } from '#protocol';
import { TRANSFER_MODES, type TransferMode } from '#runtime';
import { type Scheme, SCHEMES } from '../layout.js';
import type { SimRandom } from '../parts/random.js';
import { COMMON_FAULTS, type FaultName } from './faults/index.js';
import type { ScenarioSettings } from './scenario.js';
import { drawVersionsPlan } from './versions/plan.js';

export interface SeedPlan extends ScenarioSettings {
  /** The faults to inject. Each is given a random step of the clients. */
  faults: FaultName[];
  /** The store encrypts every write. */
  encrypted?: true;
}

/** Narrows a sweep to where a bug is suspected. */
export interface SweepFilter {
  scheme?: Scheme;
  faults?: FaultName[];
  transfer?: TransferMode;
  lifecycle?: boolean;
  versions?: boolean;
  encrypted?: boolean;
}

const NAME_POOL = 16;
/** The wide schemes cost two to three times as much, and so get fewer seeds. */
const SCHEME_WEIGHTS: Record<Scheme, number> = { '4+2': 4, triple: 4, '2+4': 2, '10+4': 1, '4+2x2': 1 };
/** A version is several objects, so seeds with versions lean even more to the cheap schemes. */
const WEIGHTS_WITH_VERSIONS: Record<Scheme, number> = {
  '4+2': 8,
  triple: 12,
  '2+4': 2,
  '10+4': 1,
  '4+2x2': 1,
};
/** More devices than a partition has primaries and handoffs, so that a round of reclaim can excuse some. */
const WIDE_STORES: Partial<Record<Scheme, number>> = { '4+2': 14, triple: 10 };

/** Each seed draws from a few kinds of fault only: rare bugs need the same one again, or one pair, undisturbed. */
export function planFor(
  random: SimRandom,
  filter: SweepFilter = {},
  level: FeatureLevel = FIRST_LEVEL,
): SeedPlan {
  const scheme = filter.scheme ?? random.weighted(filter.versions ? WEIGHTS_WITH_VERSIONS : SCHEME_WEIGHTS);
  const kinds =
    filter.faults ??
    random.shuffled(Object.keys(COMMON_FAULTS) as FaultName[]).slice(0, random.between(2, 5));
  const pool = Array.from({ length: NAME_POOL }, (_, at) => `o${at + 1}`);
  const conditional = random.pick([0, 1, 3]);
  const { lifecycle = false } = filter;
  const plan: SeedPlan = {
    scheme,
    lifecycle,
    level,
    // One more than 4+2 needs, so that a device can leave the rings.
    devices: (random.chance(0.3) && WIDE_STORES[scheme]) || Math.max(7, SCHEMES[scheme].devices),
    nodes: scheme === 'triple' ? 3 : 4,
    repairers: random.pick([1, 1, 2]),
    tuning: { settleSeconds: random.pick([0.5, 10]), handoffDelaySeconds: random.pick([1, 1800]) },
    names: random.shuffled(pool).slice(0, random.between(1, 3)),
    clients: random.between(1, 3),
    // A run with expiry and parts has two fault phases, and its steps are longer.
    steps: lifecycle ? random.between(5, 8) : random.between(8, 18),
    mix: {
      put: 5,
      get: 7,
      list: 2,
      delete: random.pick([1, 3]),
      post: lifecycle ? 6 : random.pick([0, 2]),
      hangUp: 0.3,
      create: conditional / 2,
      replace: conditional,
    },
    faults: Array.from({ length: random.between(2, 7) }, () => random.pick(kinds)),
    transfer: filter.transfer ?? random.pick(TRANSFER_MODES),
  };
  const drawn = filter.versions ? withVersions(plan, random, filter) : plan;
  // Only these seeds have packs to damage.
  if (drawn.level > FIRST_LEVEL && !filter.faults && random.chance(0.5))
    drawn.faults.push('rot', 'pack lost');
  return drawn;
}

function withVersions(plan: SeedPlan, random: SimRandom, filter: SweepFilter): SeedPlan {
  const versions = drawVersionsPlan(random);
  const hasTwoRounds = versions.multipart || !!versions.rule;
  const clockFaults: FaultName[] = !filter.faults && random.chance(0.4) ? ['clock a year ahead'] : [];
  return {
    ...plan,
    versions,
    level: 2,
    names: plan.names.slice(0, random.between(1, 2)),
    steps: hasTwoRounds ? random.between(6, 10) : random.between(10, 18),
    faults: [...clockFaults, ...plan.faults],
  };
}
