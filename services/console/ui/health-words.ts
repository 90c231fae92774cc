// What the Health page makes of the store's health. A count that could not be completed is never shown as a total, and
// nothing is called idle or well unless that is known.
import { plural } from '#tracing/words';
import type { HealthView } from '../views.js';

type Colour = 'good' | 'warn' | 'bad' | 'busy';

/** Green and blue are for what `apus status --check` passes, and red for what it calls critical. */
export function colourOf({ state, readable, writable, policies, repair, isDeaf }: HealthView): Colour {
  const isAtTheEdge = policies.some(({ margins }) => margins.some(({ margin }) => margin <= 0));
  if (isDeaf || !readable || !writable || (state === 'degraded' && isAtTheEdge)) return 'bad';
  if (state === 'unknown' || state === 'degraded' || repair.reconstructors === 0) return 'warn';
  return state === 'healthy' ? 'good' : 'busy';
}

export function objectsCounted({ objects, complete }: HealthView): string {
  if (complete) return plural(objects, 'object');
  return objects > 0 ? `at least ${plural(objects, 'object')}` : 'not counted';
}

export interface RepairStanding {
  headline: string;
  why?: string;
  colour?: Colour;
}

/** Why repair has no object to work on now. */
export function idleRepair(health: HealthView): RepairStanding {
  const { degraded, gone, lost, complete, devices, searchingForLost } = health;
  const beyondRepair = gone + (lost?.count ?? 0);
  const absent = devices.filter(({ state, fault }) => state === 'down' || fault).length;
  // Objects that are gone count as degraded too, but no device would help them.
  const short = degraded - gone;
  if (devices.every(({ state }) => state === 'down'))
    return { headline: 'Cannot work', why: 'No device answers.', colour: 'bad' };
  if (beyondRepair > 0) {
    const rest =
      short > 0 ? ` ${plural(short, 'other object is', 'other objects are')} short of archives.` : '';
    return {
      headline: `Cannot repair ${plural(beyondRepair, 'object')}`,
      why: `Too few archives are left, and a new disk will not bring them back.${rest}`,
      colour: 'bad',
    };
  }
  if (absent > 0 && (short > 0 || !complete)) {
    const why = `${plural(absent, 'device is', 'devices are')} down or cannot be written to.`;
    return { headline: 'Waiting for devices', why, colour: 'warn' };
  }
  if (short > 0) {
    const why = `${plural(short, 'object is', 'objects are')} short of archives.`;
    return { headline: 'About to look again', why, colour: 'warn' };
  }
  if (!complete)
    return { headline: 'Not known', why: 'Some partitions could not be checked.', colour: 'warn' };
  if (searchingForLost || !lost)
    return { headline: 'Not known', why: 'The search for lost objects has no result yet.', colour: 'warn' };
  const isSettling = devices.some(({ state }) => state === 'filling' || state === 'late');
  return { headline: isSettling ? 'Checking devices' : 'Nothing to do' };
}

/** The object whose page tells more about a name in the health report. The store's own containers have no such page. */
export function objectNamed(
  name: string,
): { account: string; container: string; object: string } | undefined {
  const path = name.replace(/ \(version (null|[\da-f]+\.\.\.)\)$/, '');
  const [, account, container, object] = /^([^/]+)\/([^/]+)\/(.+)$/s.exec(path) ?? [];
  return account && container && object && !container.startsWith('\0')
    ? { account, container, object }
    : undefined;
}
