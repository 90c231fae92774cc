import { expect, test } from 'vitest';
import { checkHistory } from '../../sim/check/checker.js';
import type { Request } from '../../sim/check/history.js';

type Sketch = Partial<Request> & Pick<Request, 'kind'>;

const within = { withinBounds: true, catalogUp: true, calm: false };
const beyond = { conditions: { ...within, withinBounds: false } };
const put = (etag: string, more: Partial<Request> = {}): Sketch => ({
  kind: 'put',
  wrote: { etag, size: 1 },
  ...more,
});
const get = (etag: string, tag: number, more: Partial<Request> = {}): Sketch => ({
  kind: 'get',
  saw: { etag, size: 1, tag },
  ...more,
});
const list = (etag: string): Sketch => ({
  kind: 'list',
  name: '',
  listed: new Map([['o', { etag, size: 1 }]]),
});
const miss = (more: Partial<Request> = {}): Sketch => ({ kind: 'get', outcome: 'missing', ...more });
const remove: Sketch = { kind: 'delete' };
const removeIf = (expects: string, more: Partial<Request> = {}): Sketch => ({ ...remove, expects, ...more });
const post = (more: Partial<Request> = {}): Sketch => ({ kind: 'post', ...more });
const racing = { start: 0, end: 25 };

/** Requests follow one another and are numbered from 1, unless they say otherwise. The clocks are far apart. */
const broken = (sketches: Sketch[], clockSpreadMs = 1e6) =>
  checkHistory({
    clockSpreadMs,
    requests: sketches.map((sketch, at) => ({
      ...{ id: at + 1, name: 'o', proxy: 'p', start: 10 * (at + 1), end: 10 * (at + 1) + 5 },
      dates: { start: 10 * (at + 1), end: 10 * (at + 1) + 5 },
      ...{ outcome: 'done', conditions: within, ...sketch },
    })),
  }).map(({ promise }) => promise);

test.each<[string, Sketch[], string]>([
  ['a stale read', [put('a'), put('b'), get('a', 1)], 'fresh'],
  ['a stale listing', [put('a'), put('b'), list('a')], 'fresh'],
  ['stale metadata', [put('a'), { kind: 'post' }, get('a', 1)], 'fresh'],
  [
    'a write in doubt that beats a later success',
    [put('a', { outcome: 'unsure' }), put('b'), get('a', 1)],
    'fresh',
  ],
  [
    'readers who disagree about a race',
    [put('a', racing), put('b', racing), get('a', 1), get('b', 2)],
    'fresh',
  ],
  ['a 412 for a condition that held', [put('a'), put('b', { expects: 'a', outcome: 'unmet' })], 'fresh'],
  ['a 404 for a stored object, even beyond the bounds', [put('a'), miss(beyond)], 'certain'],
  [
    'a DELETE that finds nothing of a stored object',
    [put('a'), { kind: 'delete', outcome: 'missing' }],
    'certain',
  ],
  ['a deleted object that comes back', [put('a'), remove, get('a', 1)], 'certain'],
  ['a write beyond the bounds that repair has lost', [put('a', beyond), miss({ settled: true })], 'certain'],
  ['a refused write that shows', [put('a', { outcome: 'refused' }), get('a', 1)], 'intact'],
  ['a body that nobody wrote', [get('a', 1)], 'intact'],
  [
    'wrong bytes before a broken connection',
    [put('a'), get('a', 1, { outcome: 'unsure', wrongBytes: 'at 0' })],
    'intact',
  ],
  ["one body with another's metadata", [put('a'), put('b'), get('b', 1)], 'intact'],
  [
    'two creators',
    [put('a', { ...racing, expects: null }), put('b', { ...racing, expects: null })],
    'exclusive',
  ],
  ['two replacers', [put('a'), put('b', { expects: 'a', end: 50 }), put('c', { expects: 'a' })], 'exclusive'],
  [
    'a PUT and a DELETE that met one condition, even beyond the bounds',
    [put('a'), put('b', { expects: 'a', ...beyond }), removeIf('a', beyond)],
    'exclusive',
  ],
  ['two DELETEs that met one condition', [put('a'), removeIf('a', { end: 50 }), removeIf('a')], 'exclusive'],
  ['a DELETE whose condition did not hold', [put('a'), put('b'), removeIf('a')], 'fresh'],
  [
    'a refused DELETE that takes effect',
    [put('a'), removeIf('a', { outcome: 'refused' }), miss()],
    'certain',
  ],
  ['an object that outlives its conditional DELETE', [put('a'), removeIf('a'), get('a', 1)], 'certain'],
  [
    'a conditional DELETE that takes a racing PUT with it',
    [put('a'), put('b', { end: 35 }), removeIf('a'), miss()],
    'certain',
  ],
  [
    'a 503 from a sound store',
    [{ kind: 'get', outcome: 'unsure', conditions: { ...within, calm: true } }],
    'available',
  ],
  [
    'a 503 with no more than m devices gone',
    [{ kind: 'get', outcome: 'unsure', survivable: true }],
    'available',
  ],
  [
    'a 503 from a store that was just called Healthy',
    [put('a', { outcome: 'unsure', calledHealthy: true })],
    'honest',
  ],
  [
    'a doubt that outlasts repair',
    [put('a', { outcome: 'unsure' }), get('a', 1, { settled: true }), miss({ settled: true })],
    'converges',
  ],
])('the checker refuses %s', (_, history, promise) => expect(broken(history)).toEqual([promise]));

test.each<[string, Sketch[]]>([
  [
    'a write in doubt that shows and then does not',
    [put('a'), put('b', { outcome: 'unsure' }), get('b', 2), get('a', 1)],
  ],
  ['a DELETE in doubt that takes effect late', [{ kind: 'delete', outcome: 'unsure' }, put('a'), miss()]],
  ['either version during a write', [put('a'), put('b', { end: 99 }), get('b', 2), get('a', 1)]],
  ['a stale read beyond the bounds', [put('a'), put('b'), get('a', 1, beyond)]],
  [
    'a stale listing while rows are deferred',
    [put('a'), put('b', { conditions: { ...within, catalogUp: false } }), list('a')],
  ],
  ['a DELETE that lost its race', [put('a'), removeIf('a'), removeIf('a', { outcome: 'missing' }), miss()]],
  [
    'a PUT in doubt that shows after a conditional DELETE of the version before it',
    [put('a'), put('b', { outcome: 'unsure' }), removeIf('a'), get('b', 2)],
  ],
  ['two creators with a DELETE between', [put('a', { expects: null }), remove, put('b', { expects: null })]],
])('the checker allows %s', (_, history) => expect(broken(history)).toEqual([]));

test('beyond the bounds the later write wins in the end only if the clocks say so', () => {
  const history = [put('a', beyond), put('b'), get('a', 1, { settled: true })];
  expect(broken(history)).toEqual([]);
  expect(broken(history, 0)).toEqual(['fresh']);
});

// Here the clocks agree, and the date is the time. So the third request runs from 30 to 35.
test.each<[string, Sketch[], string[]]>([
  ['an object that is gone at its deadline', [put('a', { deadline: 22 }), miss()], []],
  ['an object that is gone before its deadline', [put('a', { deadline: 26 }), miss()], ['certain']],
  ['an object that is read after its deadline', [put('a', { deadline: 20 }), get('a', 1)], ['expires']],
  ['a deadline that a POST has set', [put('a'), post({ deadline: 30 }), miss()], []],
  [
    'a deadline that a POST in doubt may have set',
    [put('a'), post({ deadline: 30, outcome: 'unsure' }), miss()],
    [],
  ],
  [
    'a deadline that a refused POST would have set',
    [put('a'), post({ deadline: 30, outcome: 'refused' }), miss()],
    ['certain'],
  ],
  ['a deadline that a POST has lifted', [put('a', { deadline: 30 }), post(), miss()], ['certain']],
  [
    'a deadline that a POST has extended',
    [put('a', { deadline: 30 }), post({ deadline: 99 }), miss()],
    ['certain'],
  ],
  [
    'a deadline that a POST in doubt may not have lifted',
    [put('a', { deadline: 30 }), post({ outcome: 'unsure' }), miss()],
    [],
  ],
  ['the deadline of an overwritten object', [put('a', { deadline: 18 }), put('b'), miss()], ['certain']],
  [
    'an older version that shows after expiry',
    [put('a'), put('b', { deadline: 28 }), get('a', 1)],
    ['fresh'],
  ],
  [
    'two creators with an expiry between',
    [put('a', { expects: null, deadline: 18 }), put('b', { expects: null })],
    [],
  ],
  ['a multipart object with the metadata of its upload', [put('a', { tag: -1 }), get('a', -1)], []],
  [
    'a read of a sound store that misses a part',
    [put('a', { tag: -1 }), get('a', -1, { outcome: 'refused', conditions: { ...within, calm: true } })],
    ['parts'],
  ],
])('the checker judges %s', (_, history, promises) => expect(broken(history, 0)).toEqual(promises));

test('a clock that is ahead may take an object for expired, and one that is behind may still serve it', () => {
  expect(broken([put('a', { deadline: 100 }), miss()], 80)).toEqual([]);
  expect(broken([put('a', { deadline: 12 }), get('a', 1)], 80)).toEqual([]);
});
