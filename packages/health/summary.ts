import { plural } from '#tracing/words';
import type { DeviceHealth, Health } from './health.js';

/** From best to worst. `repairing`: every object has its full margin, but there is work left. */
export const HEALTH_STATES = ['healthy', 'repairing', 'unknown', 'degraded', 'unreadable'] as const;
export type HealthState = (typeof HEALTH_STATES)[number];

type Facts = Pick<
  Health,
  'objects' | 'degraded' | 'unreadable' | 'lost' | 'uncheckedPartitions' | 'complete' | 'repair'
> & {
  /** The lowest of any object. */
  margin: number;
  /** The devices that have a place in some ring. */
  serving: readonly DeviceHealth[];
};

const survives = (margin: number): string =>
  margin > 0 ? `can lose ${plural(margin, 'more device')}` : 'cannot lose another device';

export function summarize(facts: Facts): Pick<Health, 'state' | 'summary'> {
  const { objects, degraded, unreadable, margin, serving, repair } = facts;
  const inState = (state: DeviceHealth['state'], what: string): string[] => {
    const count = serving.filter((device) => device.state === state).length;
    return count > 0 ? [`${plural(count, 'device is', 'devices are')} ${what}`] : [];
  };
  const lost = facts.lost?.count ?? 0;
  const unlisted = serving.some(({ listings }) => listings && listings.unfilled > 0);
  const troubles = [
    ...(lost > 0 ? [`${plural(lost, 'object is', 'objects are')} lost`] : []),
    ...(unreadable > 0 ? [`${plural(unreadable, 'object')} cannot be read`] : []),
    ...(degraded > 0 && unreadable === 0
      ? [`${plural(degraded, 'object is', 'objects are')} short of archives (the worst ${survives(margin)})`]
      : []),
    ...inState('down', 'down'),
    ...inState('filling', 'being filled'),
    ...inState('late', 'being checked after a long absence'),
  ];
  const gap = facts.complete ? [] : ['some partitions could not be checked'];
  const say = (state: HealthState, parts: string[]): Pick<Health, 'state' | 'summary'> => ({
    state,
    summary: `${state === 'unreadable' ? 'Damaged' : state[0]!.toUpperCase() + state.slice(1)}: ${parts.join('; ')}.`,
  });

  if (troubles.length > 0)
    return say(unreadable + lost > 0 ? 'unreadable' : 'degraded', [...troubles, ...gap]);
  if (!facts.complete) return say('unknown', gap);
  if (serving.some(({ listings }) => !listings))
    return say('unknown', ['some devices did not answer for their listings']);
  if (repair.left > 0 || unlisted) {
    const what = repair.left > 0 ? plural(repair.left, 'object is', 'objects are') : 'listings are';
    return say('repairing', [`no object is short of archives, but ${what} not in place yet`]);
  }
  if (!facts.lost) return say('unknown', ['the list of lost objects could not be read']);
  if (objects === 0) return say('healthy', ['the store is empty, and every device is up']);
  return say('healthy', [
    `${plural(objects, 'object')}, each of which ${survives(margin).replace('more ', '')}`,
  ]);
}
