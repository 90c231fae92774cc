import { describe, expect, test } from 'vitest';
import { MAX_SETTING_BYTES } from '#gateway';
import { DAY_MS, LifecyclePolicy, parseStoredRules, placeAfter } from '#lifecycle';
import { lifecycleRuleElement, parseLifecycleRules } from '../../services/proxy/s3/buckets/lifecycle.js';
import { parseXml } from '../../services/proxy/s3/payload/parse-xml.js';

const tag = (name: string, ...inside: unknown[]) => `<${name}>${inside.join('')}</${name}>`;
const ON = tag('Status', 'Enabled');
const ALL = tag('Filter');
const expiry = (name: string, value: unknown) => tag('Expiration', tag(name, value));
const A_DAY = expiry('Days', 1);
const MARKERS = expiry('ExpiredObjectDeleteMarker', true);
const ABORT = tag('AbortIncompleteMultipartUpload', tag('DaysAfterInitiation', 2));
const keep = (count: number) =>
  tag('NoncurrentVersionExpiration', tag('NoncurrentDays', 3), tag('NewerNoncurrentVersions', count));
const TAG = tag('Tag', tag('Key', 'k'), tag('Value', 'v'));
const sizes = (above: number, below: number) =>
  tag('ObjectSizeGreaterThan', above) + tag('ObjectSizeLessThan', below);
const and = (...conditions: string[]) => tag('Filter', tag('And', ...conditions));
const parse = (...rules: string[]) =>
  parseLifecycleRules(parseXml(Buffer.from(tag('Root', ...rules.map((rule) => tag('Rule', rule)))), 'Root'));

describe('a configuration', () => {
  test.each([
    tag('Prefix', '') + ON + A_DAY,
    tag('Prefix', ' a&amp;b ') + tag('Status', 'Disabled') + ABORT,
    ALL + ON + MARKERS + keep(100) + ABORT,
    ALL + ON + expiry('ExpiredObjectDeleteMarker', false),
    tag('Filter', tag('Prefix', '')) + ON + expiry('Date', '2030-01-01T00:00:00.000Z'),
    tag('Filter', TAG) + ON + A_DAY,
    and(tag('Prefix', 'logs/'), TAG, sizes(0, 9)) + ON + A_DAY,
  ])('reads back as it was put: %s', (rule) => {
    const stored = parseStoredRules(JSON.stringify(parse(tag('ID', '&lt;é') + rule)))!;
    expect(stored.map(lifecycleRuleElement)).toEqual([tag('Rule', tag('ID', '&lt;é'), rule)]);
  });

  test.each([
    ['MalformedXML', 'either a <Filter>', ON + A_DAY],
    ['MalformedXML', 'either a <Filter>', tag('Prefix', 'a') + ALL + ON + A_DAY],
    ['MalformedXML', 'needs a <Status>', ALL + A_DAY],
    ['MalformedXML', 'Enabled or Disabled', ALL + tag('Status', 'enabled') + A_DAY],
    ['MalformedXML', 'cannot have <Suffix>', tag('Filter', tag('Suffix', '.tmp')) + ON + A_DAY],
    ['MalformedXML', 'no text', tag('Filter', 'logs/') + ON + A_DAY],
    ['MalformedXML', 'only text', tag('Prefix', tag('Name', 'logs/')) + ON + A_DAY],
    ['MalformedXML', 'into an <And>', tag('Filter', tag('Prefix', 'a'), TAG) + ON + A_DAY],
    ['MalformedXML', 'one <Expiration>', ALL + ON + A_DAY + A_DAY],
    ['MalformedXML', 'needs <Days>', ALL + ON + tag('Expiration')],
    ['MalformedXML', 'whole number', ALL + ON + expiry('Days', 1.5)],
    ['MalformedXML', 'a time such as', ALL + ON + expiry('Date', '2030-02-30T00:00:00Z')],
    ['MalformedXML', 'a time such as', ALL + ON + expiry('Date', 'May 2030')],
    ['InvalidArgument', 'midnight', ALL + ON + expiry('Date', '2030-01-01T00:00:00+01:00')],
    ['InvalidArgument', 'Days must', ALL + ON + expiry('Days', 0)],
    ['InvalidArgument', 'Days must', ALL + ON + expiry('Days', 2 ** 31)],
    ['InvalidArgument', '1 to 100', ALL + ON + keep(101)],
    ['InvalidArgument', '255', tag('ID', 'x'.repeat(256)) + ALL + ON + A_DAY],
    ['InvalidArgument', '1024 bytes', tag('Prefix', 'é'.repeat(513)) + ON + A_DAY],
    ['InvalidTag', 'key', tag('Filter', tag('Tag')) + ON + A_DAY],
    ['InvalidRequest', 'no action', ALL + ON],
    ['InvalidRequest', 'only one', ALL + ON + tag('Expiration', tag('Days', 1), tag('Date', '2030-01-01'))],
    ['InvalidRequest', 'same key', and(TAG, TAG) + ON + A_DAY],
    ['InvalidRequest', 'less than', and(sizes(5, 5)) + ON + A_DAY],
    ['InvalidRequest', 'needs a Filter', tag('Prefix', '') + ON + keep(1)],
    ['InvalidRequest', 'tags or size', tag('Filter', TAG) + ON + MARKERS],
    ['InvalidRequest', 'tags or size', and(sizes(1, 5)) + ON + ABORT],
    ['InvalidStorageClass', 'transition', ALL + ON + A_DAY + tag('Transition', tag('Days', 1))],
    ['InvalidStorageClass', 'transition', ALL + ON + tag('NoncurrentVersionTransition')],
  ])('is refused with %s: %s', (s3Code, why, rule) => {
    expect(() => parse(rule)).toThrow(
      expect.objectContaining({ s3Code, message: expect.stringContaining(why) }),
    );
  });

  test('gives each rule an id of its own', () => {
    const named = (id: string) => tag('ID', id) + ALL + ON + A_DAY;
    expect(parse(named(''), named('rule-1'), ALL + ON + A_DAY).map(({ id }) => id)).toEqual([
      'rule-2',
      'rule-1',
      'rule-3',
    ]);
    expect(() => parse(named('a'), named('a'))).toThrow('In lifecycle rule 2, the ID');
  });

  test('has up to 1,000 rules, which fit into a setting if they are short', () => {
    const rules = Array.from(
      { length: 1000 },
      (_, at) => tag('Filter', tag('Prefix', `customers/${at}/`)) + ON + A_DAY,
    );
    expect(JSON.stringify(parse(...rules)).length).toBeLessThan(MAX_SETTING_BYTES);
    expect(() => parse(...rules, ALL + ON + A_DAY)).toThrow('1 to 1000');
  });

  test('of a later release is not read in part', () => {
    expect(parseStoredRules('[{"id":"a","days":1,"suffix":".tmp"}]')).toBeUndefined();
    expect(parseStoredRules('[')).toBeUndefined();
    expect(parseStoredRules(undefined)).toEqual([]);
  });
});

describe('what is due', () => {
  const version = (day: number, more = {}) => ({
    time: day * DAY_MS,
    size: 5,
    isMarker: false,
    tags: new Map(),
    ...more,
  });
  const marker = (day: number) => version(day, { isMarker: true, size: 0, tags: 'unknown' });
  const tagged = (tags: object) => version(0, { tags: new Map(Object.entries(tags)) });
  const TAGS = { days: 1, tags: Object.entries({ a: '1', b: '' }) };

  // The versions are newest first, and each is due on the day that the last column gives.
  test.each([
    ['days round up to midnight', { days: 3 }, [version(10.4)], [14]],
    ['a date holds for later objects too', { date: 5 * DAY_MS }, [version(10)], [5]],
    ['a disabled rule', { days: 1, disabled: true }, [version(0)], [undefined]],
    ['another prefix', { days: 1, prefix: 'logs/b' }, [version(0)], [undefined]],
    ['sizes between the bounds', { days: 1, largerThan: 4, smallerThan: 6 }, [version(0)], [2]],
    ['the lower bound itself', { days: 1, largerThan: 5 }, [version(0)], [undefined]],
    ['the upper bound itself', { days: 1, smallerThan: 5 }, [version(0)], [undefined]],
    ['all tags, and more', TAGS, [tagged({ a: '1', b: '', c: '3' })], [2]],
    ['a tag is missing', TAGS, [tagged({ a: '1' })], [undefined]],
    ['a tag differs', TAGS, [tagged({ a: '2', b: '' })], [undefined]],
    ['tags are not read yet', TAGS, [version(0, { tags: 'unknown' })], [2]],
    ['a marker has no tags', TAGS, [marker(0)], [undefined]],
    ['expiry leaves noncurrent versions', { days: 1 }, [version(9), version(1)], [11, undefined]],
    [
      'age counts from the successor',
      { noncurrentDays: 2 },
      [version(9), version(4), version(1)],
      [undefined, 12, 7],
    ],
    ['a successor from a slow clock', { noncurrentDays: 2 }, [version(1), version(9)], [undefined, 12]],
    ['the newest stay', { keepNewest: 1 }, [version(9), version(4), version(1)], [undefined, undefined, 5]],
    [
      'markers do not push versions out',
      { keepNewest: 1, noncurrentDays: 1 },
      [marker(9), marker(8), marker(7), version(4), version(1)],
      [undefined, undefined, 10, undefined, 6],
    ],
    ['a lone marker', { loneMarkers: true }, [marker(3)], [3]],
    ['a lone marker that is old enough', { days: 2 }, [marker(3)], [6]],
    ['a marker that hides a version', { loneMarkers: true }, [marker(3), version(1)], [undefined, undefined]],
    ['a lone version', { loneMarkers: true }, [version(3)], [undefined]],
  ])('%s', (_, rule, versions, days) => {
    const policy = new LifecyclePolicy([{ id: 'a', prefix: 'logs/', ...rule }]);
    let place = versions.length === 1 ? 'alone' : 'current';
    const found = versions.map((each) => {
      const due = policy.ofVersion('logs/a', each, place);
      place = placeAfter(place, each);
      return due && due.at / DAY_MS;
    });
    expect(found).toEqual(days);
  });

  test.each([
    [[], undefined],
    [['logs/'], 'logs/'],
    [['logs/a', 'logs/b', 'log'], 'log'],
    [['logs/', undefined], ''],
    [['a😀', 'a😁'], 'a'],
  ])('with the prefixes %j, keys expire only under %j', (prefixes, common) => {
    const rules = prefixes.map((prefix) => ({ id: 'a', prefix, days: 1 }));
    expect(new LifecyclePolicy([...rules, { id: 'b', abortDays: 1 }]).expiringPrefix()).toBe(common);
  });

  test('the rule that is due first counts, for versions and uploads', () => {
    const policy = new LifecyclePolicy(
      [
        { id: 'all', days: 9, abortDays: 1 },
        { id: 'logs', prefix: 'logs/', days: 2, abortDays: 5 },
      ],
      1000,
    );
    expect(policy.ofVersion('logs/a', version(0), 'current')).toEqual({
      action: 'expire',
      rule: 'logs',
      at: 3000,
    });
    expect(policy.ofUpload('logs/a', 500)).toEqual({ action: 'abort-upload', rule: 'all', at: 2000 });
  });
});
