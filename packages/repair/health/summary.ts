// The store's health in words, for `apus status` and the console alike.
import { plural } from '#tracing/words';
import type { DeviceHealth } from './devices.js';
import type { Health, HealthState } from './report.js';

/** What keeps clients from objects that may well be whole. */
const OBSTACLES = {
  noProxy: 'no proxy answers',
  unseenPartitions: 'some partitions have no device left, so their objects are not counted',
  unseenListings: 'some listings have no device left, so their containers are out of reach',
  lostListings: 'lost listings are being rebuilt from the objects',
};

type Facts = Pick<
  Health,
  | 'objects'
  | 'degraded'
  | 'unreadable'
  | 'gone'
  | 'lost'
  | 'readable'
  | 'writable'
  | 'searchingForLost'
  | 'complete'
  | 'outdatedProcesses'
  | 'keysLacking'
  | 'repair'
> & {
  /** The lowest margin of any object. */
  margin: number;
  /** The devices that have a place in some ring. */
  serving: readonly DeviceHealth[];
  obstacles: Record<keyof typeof OBSTACLES, boolean>;
};
type Verdict = Pick<Health, 'state' | 'summary'>;

const survives = (margin: number): string =>
  margin > 0 ? `can lose ${plural(margin, 'more device')}` : 'cannot lose another device';

const objectsAre = (count: number, what: string): string[] =>
  count > 0 ? [`${plural(count, 'object is', 'objects are')} ${what}`] : [];

function say(state: HealthState, firstWord: string, parts: readonly string[]): Verdict {
  return { state, summary: `${firstWord}: ${parts.join('; ')}.` };
}

function conditionOf({ state, fault }: DeviceHealth): string | undefined {
  if (state === 'down') return fault ? `down (${fault})` : 'down';
  if (fault) return fault;
  return { up: undefined, filling: 'being filled', late: 'being checked after a long absence' }[state];
}

function deviceTroubles(serving: readonly DeviceHealth[]): string[] {
  const conditions = serving.flatMap((device) => conditionOf(device) ?? []);
  return [...new Set(conditions)].map((condition) => {
    const count = conditions.filter((other) => other === condition).length;
    return `${plural(count, 'device is', 'devices are')} ${condition}`;
  });
}

const MAX_NAMED_KEYS = 5;

/** A console that lacks keys is left out, since clients do not depend on it. */
function keyTroubles(keysLacking: Health['keysLacking']): string[] {
  const proxies = keysLacking.filter(({ role }) => role === 'proxy');
  const describe = (kind: 'missing' | 'wrong', one: string, many: string): string[] => {
    const affected = proxies.filter((proxy) => proxy[kind].length > 0);
    const names = [...new Set(affected.flatMap((proxy) => proxy[kind]))];
    const more = names.length > MAX_NAMED_KEYS ? ` and ${names.length - MAX_NAMED_KEYS} more` : '';
    const keys = `root key${names.length > 1 ? 's' : ''} ${names.slice(0, MAX_NAMED_KEYS).join(', ')}${more}`;
    return affected.length > 0 ? [`${plural(affected.length, one, many)} ${keys}`] : [];
  };
  return [
    ...describe('missing', 'proxy lacks the', 'proxies lack the'),
    ...describe('wrong', 'proxy has the wrong', 'proxies have the wrong'),
  ];
}

function judgeTroubles(facts: Facts): Verdict | undefined {
  const { degraded, unreadable, gone, margin, serving, readable, writable } = facts;
  if (serving.every(({ state }) => state === 'down'))
    return say('unreadable', 'Unavailable', ['nothing can be read or written', ...deviceTroubles(serving)]);
  const lost = facts.lost?.count ?? 0;
  const obstacles = [
    ...Object.entries(OBSTACLES).flatMap(([name, text]) =>
      facts.obstacles[name as keyof typeof OBSTACLES] ? [text] : [],
    ),
    ...keyTroubles(facts.keysLacking),
  ];
  const troubles = [
    ...objectsAre(lost, 'lost'),
    ...(gone > 0
      ? [`${plural(gone, 'object')} cannot be read, and ${gone > 1 ? 'are' : 'is'} gone for good`]
      : []),
    ...(unreadable > gone
      ? [`${plural(unreadable - gone, 'object')} cannot be read until a disk is back`]
      : []),
    ...obstacles,
    ...(!writable && obstacles.length === 0 ? ['too few devices take new objects'] : []),
    ...(unreadable === 0 ? objectsAre(degraded, `short of archives (the worst ${survives(margin)})`) : []),
    ...deviceTroubles(serving),
    ...(facts.outdatedProcesses > 0
      ? [`${plural(facts.outdatedProcesses, 'process is', 'processes are')} too old for the feature level`]
      : []),
  ];
  if (troubles.length === 0) return undefined;
  if (!facts.complete && !facts.obstacles.unseenPartitions)
    troubles.push('some partitions could not be checked');
  const firstWord =
    lost + gone > 0 ? 'Damaged' : !readable ? 'Unavailable' : !writable ? 'Read-only' : 'Degraded';
  return say(unreadable + lost > 0 ? 'unreadable' : 'degraded', firstWord, troubles);
}

export function summarize(facts: Facts): Verdict {
  const { objects, margin, serving, repair } = facts;
  const troubled = judgeTroubles(facts);
  if (troubled) return troubled;
  const unknown = (why: string): Verdict => say('unknown', 'Unknown', [why]);
  const stalled = serving.filter((device) => device.stalled).length;
  if (stalled > 0)
    return unknown(`${plural(stalled, 'device has', 'devices have')} not finished a test write`);
  if (!facts.complete) return unknown('some partitions could not be checked');
  if (serving.some(({ listings }) => !listings))
    return unknown('some devices did not answer for their listings');
  if (repair.left > 0 || serving.some(({ listings }) => listings?.unfilled)) {
    const what = repair.left > 0 ? plural(repair.left, 'object is', 'objects are') : 'listings are';
    return say('repairing', 'Repairing', [`no object is short of archives, but ${what} not in place yet`]);
  }
  if (!facts.lost) return unknown('the list of lost objects could not be read');
  if (facts.searchingForLost) return unknown('the auditors have yet to finish a search for lost objects');
  if (objects === 0) return say('healthy', 'Healthy', ['the store is empty, and every device is up']);
  return say('healthy', 'Healthy', [
    `${plural(objects, 'object')}, each of which ${survives(margin).replace('more ', '')}`,
  ]);
}

export function accessSentence({
  readable,
  writable,
  hostsToSpare,
}: Pick<Health, 'readable' | 'writable' | 'hostsToSpare'>): string {
  const describe = (what: string, works: boolean, hosts: number): string => {
    if (!works) return `Some or all ${what.toLowerCase()} fail.`;
    return hosts > 0
      ? `${what} work, and can lose ${plural(hosts, 'host')}.`
      : `${what} work, but have no host to spare.`;
  };
  return `${describe('Reads', readable, hostsToSpare.reads)} ${describe('Writes', writable, hostsToSpare.writes)}`;
}

/** `nameOf` gives a device's name as the reader knows it. */
export function heldUpSentence(
  { by, tombstones, uploads, searchForLost }: Health['heldUp'],
  nameOf: (id: string) => string,
): string | undefined {
  const work = [
    ...(tombstones > 0 ? [`the reclaim of up to ${plural(tombstones, 'tombstone')}`] : []),
    ...(uploads > 0 ? [`the clean-up of unused parts of ${plural(uploads, 'upload')}`] : []),
    ...(searchForLost ? ['a search for lost objects'] : []),
  ];
  if (work.length === 0) return undefined;
  const list = new Intl.ListFormat('en-GB');
  const devices = by.length > 4 ? plural(by.length, 'device') : list.format(by.map(nameOf));
  return `Held up by ${devices}: ${list.format(work)}.`;
}
