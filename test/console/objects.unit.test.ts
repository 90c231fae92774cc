import { describe, expect, test } from 'vitest';
import { AccessRefusal, checkName, VersionError } from '#gateway';
import { type FaultCode, faults, StoreError } from '#protocol';
import type { SegmentsView } from '../../services/console/object-views.js';
import { plainWords } from '../../services/console/plain-words.js';
import { folderOf, typedFolder } from '../../services/console/ui/objects/names.js';
import { safetyOf } from '../../services/console/ui/objects/safety.js';
import type { ObjectView } from '../../services/console/views.js';

describe('plain words', () => {
  const codes = Object.keys(faults) as FaultCode[];

  test.each(codes)('%s is a sentence that names no path', (code) => {
    const words = plainWords(new StoreError(code, 'AUTH_a/\0versions\0c/o'));
    expect(words).toMatch(/^[A-Z].*\.$/);
    expect(words).not.toMatch(/AUTH_a|actor|bus|live version|undefined/);
  });

  test("no failure of the store's own names a subject, a call or a device", () => {
    for (const code of codes.filter((one) => faults[one].status >= 500))
      expect(plainWords(new StoreError(code, 'apus.actor.905e'))).not.toContain('905e');
  });

  test.each([
    [new StoreError('bad-request', "a container's name is empty"), "A container's name is empty."],
    [new StoreError('too-large', 'Upload exceeds quota.'), 'Upload exceeds quota.'],
    [new VersionError('not-enabled'), 'Versioning is not enabled for the bucket.'],
    [
      new AccessRefusal("The key's policy denies s3:PutObject"),
      "You may not do that. The key's policy denies s3:PutObject.",
    ],
    [
      new StoreError('locked', 'AUTH_a/c/o, which is under a legal hold'),
      'Object lock protects this version. It is under a legal hold.',
    ],
    [new TypeError('x is undefined'), 'Apus has a bug. The log has the details.'],
  ])('%s', (error, words) => expect(plainWords(error)).toBe(words));

  test('a name that is refused is told why, and nothing else', () => {
    expect.assertions(1);
    try {
      checkName({ container: 'a/b' });
    } catch (error) {
      expect(plainWords(error)).toBe('Container name cannot contain slashes.');
    }
  });
});

test('a folder ends at the last slash, however it was typed', () => {
  expect(['', 'ph', 'a/', 'a/b/ph'].map(folderOf)).toEqual(['', '', 'a/', 'a/b/']);
  expect(['a', ' a ', '/a//b /', '\ufeffa\r\n'].map(typedFolder)).toEqual(['a/', 'a/', 'a/b/', 'a/']);
  expect(() => typedFolder(' / ')).toThrow('Give the folder a name');
  expect(() => typedFolder('a/..')).toThrow('cannot be named');
});

describe('an object is green only if all that a read needs has been seen', () => {
  const holding = { archives: [{ version: 'v', index: 0, durable: true }] };
  const placements = [{ version: 'v', margin: 2, devices: [{ primary: true, home: 0, holding }] }];
  const map = { data: { placements } as ObjectView };
  const described = (view: object) => ({ data: view as ObjectView });
  const [plain, large] = [false, true].map((isLarge) => described({ facts: { large: isLarge } }));
  const segments = (more: Partial<SegmentsView>) => ({
    data: {
      checked: 3,
      isComplete: true,
      isListed: false,
      margin: 2,
      degraded: 0,
      broken: [],
      brokenCount: 0,
      ...more,
    },
  });

  test.each([
    ['a plain object', map, plain, {}, 'good', 'any 2 devices'],
    ['whole segments', map, large, segments({}), 'good', '3 segments checked'],
    ['facts that have not come', map, {}, {}, 'plain', 'Checking'],
    ['facts that failed', map, { error: 'No answer.' }, {}, 'plain', 'not known. No answer.'],
    ['a stale map', { ...map, error: 'No answer.' }, plain, {}, 'plain', 'not known'],
    ['a missing root key', map, described({ trouble: 'broken', problem: 'No key.' }), {}, 'bad', 'No key.'],
    ["a client's own key", map, described({ trouble: 'refused', problem: 'SSE-C.' }), {}, 'plain', 'SSE-C.'],
    ['a delete marker', map, described({ trouble: 'missing' }), {}, 'plain', 'deleted'],
    ['segments that have not come', map, large, {}, 'plain', 'Checking'],
    ['a stale check', map, large, { ...segments({}), error: 'No answer.' }, 'plain', 'not known'],
    ['a missing segment', map, large, segments({ brokenCount: 1 }), 'bad', '1 of its segments is missing'],
    ['a weak segment', map, large, segments({ degraded: 1, margin: 1 }), 'warn', 'lose 1 device'],
    ['a segment at its limit', map, large, segments({ degraded: 1, margin: 0 }), 'bad', 'cannot lose'],
    ['too many segments', map, large, segments({ isComplete: false }), 'plain', 'Only its first 3'],
    ['listed segments', map, large, segments({ isListed: true }), 'plain', 'would not be noticed'],
  ])('%s', (_, ofMap, ofFacts, ofSegments, tone, text) => {
    expect(safetyOf(ofMap, ofFacts!, ofSegments)).toEqual({ tone, text: expect.stringContaining(text) });
  });
});
