// Draws from a seed what its bucket with versions is like.
import type { LockConfiguration } from '#gateway';
import type { LifecycleRule } from '#lifecycle';
import type { SimRandom } from '../../parts/random.js';

export interface VersionsPlan {
  /** `late` enables versioning among the faults, and `toggled` also suspends it now and then. */
  versioning: 'enabled' | 'late' | 'toggled';
  /** A bucket with object lock has it, and versioning, before the faults begin. */
  lock?: LockConfiguration;
  rule?: LifecycleRule;
  /** Parts wait half a minute before they are freed, which makes a seed dearer. */
  multipart: boolean;
}

function drawRule(random: SimRandom): LifecycleRule {
  const expires = random.chance(0.4);
  return {
    id: 'rule',
    days: expires ? random.between(1, 2) : undefined,
    loneMarkers: expires ? undefined : true,
    noncurrentDays: random.pick([1, 1, 3]),
    keepNewest: random.pick([undefined, undefined, 1, 2]),
    abortDays: random.pick([undefined, 1]),
  };
}

export function drawVersionsPlan(random: SimRandom): VersionsPlan {
  const isLocked = random.chance(0.5);
  const mode = random.pick([undefined, undefined, 'compliance', 'governance'] as const);
  return {
    versioning: isLocked ? 'enabled' : random.weighted({ enabled: 1, late: 1, toggled: 3 }),
    lock: isLocked ? { defaultRetention: mode && { mode, days: 1 } } : undefined,
    rule: random.chance(0.5) ? drawRule(random) : undefined,
    multipart: random.chance(0.3),
  };
}
