// The policy language by itself: what is refused, and what each element and operator means.
import { describe, expect, test } from 'vitest';
import { evaluatePolicy, isPublic, MAX_POLICY_BYTES, parsePolicy, PolicyError } from '#auth';

const BUCKET = { kind: 'bucket', bucket: 'b' } as const;
const KEY = { kind: 'key' } as const;
const BASE = {
  Effect: 'Allow',
  Principal: '*',
  Action: 's3:*',
  Resource: ['arn:aws:s3:::b', 'arn:aws:s3:::b/*'],
};
const textOf = (...changes: object[]) =>
  JSON.stringify(
    { Version: '2012-10-17', Statement: changes.map((change) => ({ ...BASE, ...change })) },
    null,
    1,
  );
const when = (operator: string, key: string, value: unknown) => ({
  Condition: { [operator]: { [key]: value } },
});

const QUESTION = {
  who: { account: 'test', user: 'ann' },
  action: 's3:GetObject',
  path: 'b/photo.jpg',
  owner: 'test',
  request: { address: '10.1.2.3', secure: true, userAgent: 'Tool/1.0' },
  operation: {},
  now: Date.parse('2030-06-01T12:00:00.500Z'),
};

/** Whether the statement applies, as an Allow and as a Deny. */
function applies(change: object, question: object = {}) {
  const verdictOf = (Effect: string) =>
    evaluatePolicy(parsePolicy(textOf({ Effect, ...change }), BUCKET), { ...QUESTION, ...question });
  return [verdictOf('Allow').allows.length > 0, verdictOf('Deny').deny !== undefined];
}

describe('reading', () => {
  test.each([
    ['{"Statement": [],}', /not JSON: there is a comma too many/],
    ['[]', /A policy must be a JSON object/],
    ['{}', /Statement is missing/],
    ['{"Statment": []}', /not "Statment"/],
    ['{"Version": "2020-01-01"}', /Version must be/],
    ['{"Statement": {"Effect": "Deny",\n"\\u0045ffect": "Allow"}}', /Line 2 .* repeats the key "Effect"/],
    [textOf({ Sid: 'x'.repeat(MAX_POLICY_BYTES) }), /at most 20480 bytes/],
    [textOf({}, { Sid: 'Second', Effect: 'allow' }), /^Statement 2 \("Second"\): Effect must be/],
    [textOf({ Conditions: {} }), /not "Conditions"/],
    [textOf({ Principal: undefined }), /Principal is missing/],
    [textOf({ Principal: undefined, NotPrincipal: { AWS: 'test' } }), /only with Deny/],
    [textOf({ Principal: { Service: 'logging' } }), /not "Service"/],
    [textOf({ Principal: { AWS: 'arn:aws:iam::test:role/x' } }), /is not a principal/],
    [textOf({ Principal: { AWS: 'test:*' } }), /is not a principal/],
    [textOf({ NotAction: 's3:GetObject' }), /both Action and NotAction/],
    [textOf({ Action: [] }), /Action is missing or empty/],
    [textOf({ Action: 's3:GetObjects' }), /"s3:GetObjects" matches no action/],
    [textOf({ Action: 'ec2:*' }), /matches no action/],
    [textOf({ Resource: 'b/*' }), /is not a resource/],
    [textOf({ Resource: 'arn:aws:s3:::bb/*' }), /outside the bucket "b"/],
    [textOf({ Resource: '*' }), /outside the bucket/],
    [textOf({ Action: 's3:DeleteObject', Resource: 'arn:aws:s3:::b' }), /None of its actions applies/],
    [textOf({ Resource: 'arn:aws:s3:::b/${aws:Referer}' }), /cannot be a variable/],
    [textOf({ Resource: 'arn:aws:s3:::b/${aws:username' }), /is not a variable/],
    [textOf({ Resource: 'arn:aws:s3:::b/${aws:userid}' }).replace('2012', '2008'), /needs "Version"/],
    [textOf({ Resource: `arn:aws:s3:::b/${'*a'.repeat(1025)}*` }), /at most 1024 characters between/],
    [textOf(when('StringEqual', 'aws:Referer', 'x')), /"StringEqual" is not a condition operator/],
    [textOf(when('StringEquals', 'aws:SourceVpc', 'x')), /"aws:SourceVpc" is not a condition key/],
    [textOf(when('StringEquals', 'aws:Referer', [])), /missing or empty/],
    [textOf(when('StringEquals', 'aws:Referer', null)), /must be strings/],
    [textOf({ Condition: { StringEquals: {} } }), /names no key/],
    [textOf(when('IpAddress', 'aws:Referer', '10.0.0.0/8')), /IpAddress does not apply/],
    [textOf(when('IpAddress', 'aws:SourceIp', '10.0.0.0/33')), /is not an IP address/],
    [textOf(when('NumericEquals', 's3:max-keys', 'ten')), /is not a number/],
    [textOf(when('DateLessThan', 'aws:CurrentTime', '2030-01-01T10:00:00')), /is not a time/],
    [textOf(when('DateLessThan', 'aws:CurrentTime', '2030-02-30')), /is not a time/],
    [textOf(when('Bool', 'aws:SecureTransport', 'no')), /is not true or false/],
    [Buffer.from(textOf({ Sid: 'é' }), 'latin1'), /neither UTF-8/],
  ])('refusal %# names its cause', (text, message) => {
    expect(() => parsePolicy(text, BUCKET)).toThrow(PolicyError);
    expect(() => parsePolicy(text, BUCKET)).toThrow(message);
  });

  test("a key's policy names no principal", () => {
    expect(() => parsePolicy(textOf({}), KEY)).toThrow(/takes no Principal/);
  });

  test('a file reads the same however it was saved', () => {
    const text = textOf({ Sid: 'é "{" }:' }).replaceAll('\n', '\r\n');
    const marked = `\ufeff${text}`;
    const wide = Buffer.from(marked, 'utf16le');
    for (const saved of [marked, Buffer.from(marked), wide, Buffer.from(wide).swap16()])
      expect(parsePolicy(saved, BUCKET).text).toBe(text);
  });

  test.each([
    { Action: ['s3:GetReplicationConfiguration', 's3:DeleteObjectVersion', 's3:Describe*'], Resource: '*' },
    { Action: ['admin:ServerTrace', 's3-object-lambda:Get*'], Resource: 'arn:aws:s3:::*' },
    { Action: ['admin:*', 'kms:*'] },
  ])('actions without a call in Apus load, and allow nothing else: $Action', (statement) => {
    const policy = parsePolicy(JSON.stringify({ Statement: { Effect: 'Allow', ...statement } }), KEY);
    expect(evaluatePolicy(policy, QUESTION).allows).toEqual([]);
  });
});

describe('matching', () => {
  const ofActions = (Action: string, action: string) => [{ Action }, { action }];
  const ofPath = (pattern: string, path: string) => [
    { Resource: `arn:aws:s3:::b/${pattern}` },
    { path: `b/${path}` },
  ];
  const tags = (...pairs: string[][]) => ({ tags: new Map(pairs) });
  const listing = (more: object) => ({
    action: 's3:ListBucket',
    operation: { listing: { prefix: '', ...more } },
  });
  const from = (address: string) => ({ request: { address } });
  const written = { operation: { written: tags(['a', '1'], ['b', '2']) } };

  test.each([
    [true, { Principal: { AWS: ['other', 'arn:aws:iam::test:root'] } }],
    [true, { Principal: { AWS: 'AUTH_test' } }],
    [true, { Principal: { AWS: 'arn:aws:iam::test:user/ann' } }],
    [true, { Principal: { CanonicalUser: 'test:ann' } }],
    [false, { Principal: { AWS: ['test:bob', 'other:ann', 'ann'] } }],
    [false, { Principal: { AWS: 'test' } }, { who: undefined }],
    [true, { Principal: { AWS: '*' } }, { who: undefined }],

    [true, ...ofActions('S3:get?BJECT', 's3:GetObject')],
    [false, ...ofActions('s3:GetObject', 's3:GetObjectAcl')],
    [true, ...ofActions('s3:Put*', 'apus:UpdateObject')],
    [false, ...ofActions('*', 'apus:OverwriteObject')],
    [true, ...ofActions('apus:Over*', 'apus:OverwriteObject')],
    [true, { Action: undefined, NotAction: 's3:PutObject' }],
    [false, { Action: undefined, NotAction: 's3:PutObject' }, { action: 'apus:UpdateObject' }],
    [false, { Action: undefined, NotAction: 's3:PutObject' }, { action: 'apus:OverwriteObject' }],

    [true, ...ofPath('*.jpg', 'a/b.jpg')],
    [false, ...ofPath('*.jpg', 'a.JPG')],
    [true, ...ofPath('a*b?d*e', 'abxbcde')],
    [false, ...ofPath('ab*ba', 'aba')],
    [false, ...ofPath('*ab*b', 'ab')],
    [true, ...ofPath('?x*?', '😀x😀')],
    [false, ...ofPath('*??', '😀')],
    [true, ...ofPath('${*}${?}${$}', '*?$')],
    [false, ...ofPath('${*}', 'a')],
    [true, ...ofPath('home/${aws:username}/*', 'home/ann/x')],
    [false, ...ofPath('home/${aws:username}/*', 'home/bob/x')],
    [false, { Resource: 'arn:aws:s3:::b/${aws:username}' }, { who: { account: 'test', user: '*' } }],
    [false, { Resource: 'arn:aws:s3:::b/${aws:username}*' }, { who: undefined }],
    [true, { Resource: "arn:aws:s3:::b/${aws:username, 'photo'}*" }, { who: undefined }],
    [false, { Resource: undefined, NotResource: 'arn:aws:s3:::b/photo*' }],
    [true, { Resource: undefined, NotResource: 'arn:aws:s3:::b/video*' }],

    [true, when('StringEquals', 'AWS:useragent', ['x', 'Tool/1.0'])],
    [false, when('StringEquals', 'aws:UserAgent', 'Tool/*')],
    [false, when('StringNotEquals', 'aws:UserAgent', ['x', 'Tool/1.0'])],
    [true, when('StringEqualsIgnoreCase', 'aws:UserAgent', 'tool/1.0')],
    [true, when('StringLike', 'aws:UserAgent', 'Tool/*')],
    [false, when('StringLike', 'aws:Referer', '*')],
    [true, when('StringLikeIfExists', 'aws:Referer', 'x')],
    [false, when('StringLikeIfExists', 'aws:UserAgent', 'x')],
    [true, when('StringNotLike', 'aws:Referer', '*')],
    [true, when('Null', 'aws:Referer', true)],
    [false, when('Null', 'aws:UserAgent', 'true')],
    [false, when('Bool', 'aws:SecureTransport', false)],
    [true, when('ArnLike', 'aws:PrincipalArn', 'arn:aws:iam::test:user/*')],
    [true, when('StringEquals', 'aws:ResourceAccount', 'AUTH_test')],
    [true, when('DateEquals', 'aws:CurrentTime', '2030-06-01T14:00:00+02:00')],
    [false, when('DateGreaterThan', 'aws:EpochTime', '2030-06-02')],
    [true, when('NumericLessThanEquals', 's3:max-keys', 10), listing({ limit: 10 })],
    [false, when('NumericLessThan', 's3:max-keys', '10'), listing({ limit: 10 })],
    [true, when('StringLike', 's3:prefix', '${aws:username}/*'), listing({ prefix: 'ann/' })],
    [true, when('IpAddress', 'aws:SourceIp', '10.0.0.0/8')],
    [true, when('IpAddress', 'aws:SourceIp', '::ffff:10.0.0.0/104')],
    [true, when('IpAddress', 'aws:SourceIp', '10.0.0.0/8'), from('::ffff:10.1.2.3')],
    [false, when('IpAddress', 'aws:SourceIp', '::/0')],
    [false, when('NotIpAddress', 'aws:SourceIp', ['10.0.0.1', 'fd00::/8']), from('fd12::1')],
    [true, when('StringEquals', 's3:ExistingObjectTag/K', 'v'), { operation: { object: tags(['K', 'v']) } }],
    [false, when('StringEquals', 's3:ExistingObjectTag/k', 'v'), { operation: { object: tags(['K', 'v']) } }],
    [true, when('StringEquals', 's3:RequestObjectTag/b', '2'), written],
    [true, when('ForAnyValue:StringEquals', 's3:RequestObjectTagKeys', 'a'), written],
    [false, when('ForAllValues:StringEquals', 's3:RequestObjectTagKeys', 'a'), written],
    [true, when('ForAnyValue:StringNotEquals', 's3:RequestObjectTagKeys', 'a'), written],
    [true, when('ForAllValues:StringEquals', 's3:RequestObjectTagKeys', 'a')],
    [false, when('ForAnyValue:StringNotEquals', 's3:RequestObjectTagKeys', 'a')],
    [false, { Condition: { StringLike: { 'aws:UserAgent': '*', 'aws:username': 'bob' } } }],
  ])('%s: %j %j', (expected, statement, question = {}) => {
    expect(applies(statement, question)).toEqual([expected, expected]);
  });

  test('NotPrincipal denies everyone else', () => {
    const statement = { Effect: 'Deny', Principal: undefined, NotPrincipal: { AWS: 'test:ann' } };
    const policy = parsePolicy(textOf(statement), BUCKET);
    const askers = [QUESTION.who, { account: 'test', user: 'bob' }, undefined];
    expect(askers.map((who) => !!evaluatePolicy(policy, { ...QUESTION, who }).deny)).toEqual([
      false,
      true,
      true,
    ]);
  });

  test.each(['IpAddress', 'NotIpAddress', 'IpAddressIfExists'])(
    '%s counts against an unknown address',
    (name) => {
      expect(applies(when(name, 'aws:SourceIp', '10.0.0.0/8'), { request: {} })).toEqual([false, true]);
    },
  );

  test('a pattern that would take a backtracking matcher for ever comes to an end', () => {
    const statement = when('StringLike', 'aws:UserAgent', `${'*a?'.repeat(500)}*b*`);
    const sending = (userAgent: string) => applies(statement, { request: { userAgent } });
    expect(sending('a'.repeat(8000))).toEqual([false, false]);
    expect(sending(`${'a'.repeat(8000)}b`)).toEqual([true, true]);
  });
});

test.each([
  [true, {}],
  [false, { Effect: 'Deny' }],
  [false, { Principal: { AWS: 'other' } }],
  [false, when('IpAddress', 'aws:SourceIp', ['10.0.0.0/8', '2001:db8::/32'])],
  [true, when('IpAddress', 'aws:SourceIp', ['10.0.0.0/8', '0.0.0.0/1'])],
  [true, when('IpAddress', 'aws:SourceIp', '::ffff:0.0.0.0/96')],
  [true, when('NotIpAddress', 'aws:SourceIp', '10.0.0.0/8')],
  [false, when('StringEquals', 'aws:PrincipalAccount', 'other')],
  [true, when('StringLike', 'aws:userid', 'o*')],
  [true, when('ArnEqualsIfExists', 'aws:PrincipalArn', 'arn:aws:iam::other:root')],
  [true, when('StringEquals', 'aws:Referer', 'https://example.com/')],
])('public is %s for %j', (expected, statement) => {
  expect(isPublic(parsePolicy(textOf(statement), BUCKET))).toBe(expected);
});
