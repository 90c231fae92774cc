// Each row is a short history of one key, and the promise that the checker of versions must find broken, if any.
import { expect, test } from 'vitest';
import { faults } from '#protocol';
import { VERSION_OPERATIONS } from '../../sim/check/versions/history.js';
import { checkVersionHistory } from '../../sim/check/versions/index.js';
import { outcomeOf } from '../../sim/workload.js';

const DAY = 1000;
const SOUND = { withinBounds: true, catalogUp: true, calm: true };
const compliance = (until: number) => ({ retention: { mode: 'compliance', until } });

/** Each request takes 10 ms and follows the one before, and dates are the same as times. */
function story(rule?: object) {
  const [requests, versions] = [[], []];
  let now = 0;
  const ask = (operation: string, more = {}) => {
    const [start, end] = [(now += 10), (now += 10)];
    const kind = VERSION_OPERATIONS[operation];
    const common = {
      id: requests.length + 1,
      name: kind === 'list' ? '' : 'k',
      outcome: 'done',
      conditions: SOUND,
    };
    requests.push({ ...common, operation, kind, start, end, dates: { start, end }, ...more });
    return requests.at(-1);
  };
  const commit = (by?: object) => ({ began: now - 5, at: now - 5, date: now - 5, by });
  const add = (id: string, author, isMarker = false) => {
    const fields = { key: 'k', id, label: id, stamp: id, date: now, began: now - 5, isMarker };
    versions.push({ ...fields, author, commit: commit(author), removals: [] });
  };
  const drop = (id: string, by?: object) => {
    const version = versions.find((each) => each.id === id);
    version.removals.push(commit(by));
    version.destroyed = { at: now, date: now };
  };
  return {
    ask,
    put: (id: string, more = {}) => add(id, ask('put', { made: id, wrote: { etag: id }, ...more })),
    mark: (id: string) => add(id, ask('mark', { made: id }), true),
    remove: (id: string, more = {}) => drop(id, ask('delete version', { versionId: id, ...more })),
    get: (id: string, more = {}) => ask('get', { found: id, saw: { etag: id }, ...more }),
    miss: (versionId?: string) => ask('get', { versionId, outcome: 'missing', fault: 'not-found' }),
    list: (...ids: string[]) =>
      ask('list versions', { entries: ids.map((label, at) => ({ key: 'k', label, isLatest: at === 0 })) }),
    wait: (ms: number) => (now += ms),
    jobDeletes: (id: string) => ((now += 20), drop(id)),
    jobMarks: (id: string) => ((now += 20), add(id, undefined, true)),
    verdict: () =>
      checkVersionHistory({
        requests,
        versions,
        rule,
        dayMs: DAY,
        proxyLeadMs: 0,
        clockErrors: { ahead: 0, behind: 0 },
      })[0]?.promise,
  };
}

const OLD = { noncurrentDays: 1, loneMarkers: true };
const REFUSED_POST = {
  versionId: 'a',
  deadline: 100,
  fault: 'locked',
  outcome: outcomeOf(faults.locked.status),
};
const ifNone = { isConditional: true, found: null, conditions: { ...SOUND, withinBounds: false } };

test.each([
  [
    'a sound history',
    undefined,
    (s) => [s.put('a'), s.put('b'), s.list('b', 'a'), s.remove('b'), s.get('a')],
  ],
  ['a version that is not found', 'kept', (s) => [s.put('a'), s.put('b'), s.miss('a')]],
  ['a version that is not listed', 'kept', (s) => [s.put('a'), s.put('b'), s.list('b')]],
  ['a listing out of order', 'fresh', (s) => [s.put('a'), s.put('b'), s.list('a', 'b')]],
  ['a stale GET', 'fresh', (s) => [s.put('a'), s.put('b'), s.get('a')]],
  ['a stamp that goes backwards', 'fresh', (s) => [s.put('b'), s.put('a')]],
  ['a 404 that a marker explains', undefined, (s) => [s.put('a'), s.mark('b'), s.miss()]],
  ['a 404 after its marker has gone', 'certain', (s) => [s.put('a'), s.mark('b'), s.remove('b'), s.miss()]],
  ['a deleted version that is read', 'certain', (s) => [s.put('a'), s.remove('a'), s.get('a')]],
  ['a refused write that is read', 'intact', (s) => [s.put('a', { outcome: 'refused' }), s.get('a')]],
  ["another version's bytes", 'intact', (s) => [s.put('a'), s.put('b'), s.get('b', { saw: { etag: 'a' } })]],
  ['two winners beyond the bounds', 'exclusive', (s) => [s.put('a', ifNone), s.put('b', ifNone)]],
  ['a locked version that goes', 'locked', (s) => [s.put('a', { lock: compliance(DAY) }), s.remove('a')]],
  [
    'a lock that has ended',
    undefined,
    (s) => [s.put('a', { lock: compliance(DAY) }), s.wait(DAY), s.remove('a')],
  ],
  [
    'a bypass of a legal hold',
    'locked',
    (s) => [s.put('a', { lock: { legalHold: true } }), s.remove('a', { bypassGovernance: true })],
  ],
  [
    'a POST that a lock refuses',
    undefined,
    (s) => [s.put('a', { lock: compliance(DAY) }), s.ask('set deadline', REFUSED_POST)],
  ],
  [
    'a refused deadline that takes effect',
    'due',
    (s) => [
      s.put('a', { lock: compliance(DAY) }),
      s.ask('set deadline', REFUSED_POST),
      s.wait(DAY),
      s.jobDeletes('a'),
    ],
  ],
  ['a lock that a read lacks', 'locked', (s) => [s.put('a', { lock: compliance(DAY) }), s.get('a')]],
  [
    'a compliance date that is shortened',
    'locked',
    (s) => [
      s.put('a', { lock: compliance(2 * DAY) }),
      s.ask('set lock', { versionId: 'a', lock: compliance(DAY) }),
    ],
  ],
  [
    'an old version that is due',
    undefined,
    (s) => [s.put('a'), s.put('b'), s.wait(2 * DAY), s.jobDeletes('a')],
    OLD,
  ],
  ['one that is too young', 'due', (s) => [s.put('a'), s.wait(2 * DAY), s.put('b'), s.jobDeletes('a')], OLD],
  [
    'one of the newest',
    'due',
    (s) => [s.put('a'), s.put('b'), s.wait(2 * DAY), s.jobDeletes('a')],
    { ...OLD, keepNewest: 1 },
  ],
  ['a marker that is not alone', 'due', (s) => [s.put('a'), s.mark('b'), s.jobDeletes('b')], OLD],
  [
    'a marker on an expired version',
    undefined,
    (s) => [s.put('a'), s.wait(2 * DAY), s.jobMarks('b')],
    { days: 1 },
  ],
  [
    'one on a fresh version',
    'due',
    (s) => [s.put('a'), s.wait(2 * DAY), s.put('b'), s.jobMarks('c')],
    { days: 1 },
  ],
  ['a failure in a sound store', 'available', (s) => [s.ask('put', { outcome: 'unsure' })]],
])('%s breaks the promise: %s', (_, promise, tell, rule) => {
  const told = story(rule);
  tell(told);
  expect(told.verdict()).toBe(promise);
});
