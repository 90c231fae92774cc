// The decisions behind the pages of buckets, users and health.
import { expect, test } from 'vitest';
import { delegationRefusal, parsePolicy, parseUser, principalOf } from '#auth';
import { pathOf } from '#protocol';
import { FORMS, valueIn, withFittingForm } from '../../services/console/buckets/forms.js';
import { draftPolicy } from '../../services/console/buckets/policy-draft.js';
import { objectNamed } from '../../services/console/ui/health-words.js';
import { lifecycleRuleElement, parseLifecycleRules } from '../../services/proxy/s3/buckets/lifecycle.js';
import { parseXml } from '../../services/proxy/s3/payload/parse-xml.js';

const principal = (user: string) => principalOf(parseUser(user));

test.each([
  ['shop:ann:k:.admin', 'shop:ann', undefined],
  ['root:root:k:.reseller_admin', 'shop:bob', undefined],
  ['shop:ann:k:.admin', 'shop:bob', 'Only a .reseller_admin'],
  ['shop:ann:k:.admin,shop:bob', 'shop:bob', 'Only a .reseller_admin'],
  ['shop:ann:k:.admin,.reseller_reader', 'bank:ann', 'Only a .reseller_admin'],
])('%s manages %s, unless: %s', (admin, user, refusal) => {
  expect(delegationRefusal(principal(admin), user)).toEqual(refusal && expect.stringContaining(refusal));
});

test('a key with a policy manages nobody', () => {
  const policy = parsePolicy('{"Statement":{"Effect":"Allow","Action":"*","Resource":"*"}}', { kind: 'key' });
  const narrowed = { ...principal('root:root:k:.reseller_admin'), key: { id: 'key', policy } };
  expect(delegationRefusal(narrowed, 'root:root')).toContain('with a policy');
});

test.each([
  ['encryption', { isKms: true, keyName: 'k', hasBucketKey: true }],
  ['object-lock', { defaultRetention: { mode: 'governance', years: 1 } }],
  ['versioning', { status: 'Suspended' }],
  ['lifecycle', [{ id: 'a', days: 1, form: 'and', tags: [['k', 'v']] }]],
  ['cors', [{ origins: ['*'], methods: ['GET'], headers: [], exposed: [] }]],
] as const)('the form of %s takes what is stored, but nothing of a later release', (name, stored) => {
  const later = Array.isArray(stored) ? [{ ...stored[0], later: 1 }] : { ...stored, later: 1 };
  expect(valueIn<unknown>(FORMS[name], JSON.stringify(stored))).toEqual(stored);
  expect(valueIn<unknown>(FORMS[name], JSON.stringify(later))).toBeUndefined();
});

test.each([
  { days: 1 },
  { days: 1, prefix: 'a', largerThan: 5 },
  { days: 1, form: 'prefix' },
  { days: 1, form: 'prefix', prefix: 'a', tags: [['k', 'v']] },
  { keepNewest: 2, form: 'prefix', prefix: 'a' },
  { days: 1, form: 'and', prefix: 'a' },
])('S3 reads the rule %j from the form, and takes it back unchanged', (draft) => {
  const rule = { ...withFittingForm(draft as Parameters<typeof withFittingForm>[0]), id: 'r' };
  const xml = `<LifecycleConfiguration>${lifecycleRuleElement(rule)}</LifecycleConfiguration>`;
  expect(parseLifecycleRules(parseXml(Buffer.from(xml), 'LifecycleConfiguration'))).toEqual([rule]);
});

test('a grant is added to the statements of a policy, and its prefix stands for itself', () => {
  const deny = {
    Sid: 'Kept',
    Effect: 'Deny',
    Principal: '*',
    Action: 's3:*',
    Resource: 'arn:aws:s3:::b/private/*',
  };
  const grant = { who: '*', access: 'read', prefix: 'a*/' } as const;
  const before = { Version: '2012-10-17', Id: 'mine', Statement: deny };
  const { text, isPublic } = draftPolicy('b', `\ufeff${JSON.stringify(before)}\r\n`, grant);
  const added = {
    Effect: 'Allow',
    Principal: '*',
    Action: ['s3:GetObject'],
    Resource: 'arn:aws:s3:::b/a${*}/*',
  };
  expect(JSON.parse(text)).toEqual({ ...before, Statement: [deny, added] });
  expect(isPublic).toBe(true);
  expect(draftPolicy('b', ' ', { ...grant, who: 'shop:ann', access: 'write' }).isPublic).toBe(false);
  expect(() => draftPolicy('b', JSON.stringify({ Statement: deny }), grant)).toThrow('Version');
  expect(() => draftPolicy('b', '{"Statement": [], "Statement": []}', grant)).toThrow('repeats the key');
});

test("an unreadable version leads to its key's page, and a part to none", () => {
  const named = (container: string, object: string) =>
    objectNamed(pathOf({ account: 'a', container, object }));
  for (const suffix of ['0', 'e86a7f0c1'])
    expect(named('\0versions:b', `x/y\0${suffix}`)).toEqual({ account: 'a', container: 'b', object: 'x/y' });
  expect(named('\0parts:b', 'upload/1')).toBeUndefined();
});
