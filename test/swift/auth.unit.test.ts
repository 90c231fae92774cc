import { describe, expect, test } from 'vitest';
import {
  Authenticator,
  cleanContainerAcl,
  credentialOf,
  parseUser,
  principalOf,
  rightOf,
  TOKEN_LIFE_SECONDS,
  Users,
} from '#auth';
import { systemClock, systemRandom } from '#runtime';

function world() {
  const time = { ms: 1_700_000_000_000 };
  const clock = { ...systemClock, now: () => time.ms, elapsed: () => time.ms };
  const user = parseUser('test:tester:secret-key:.admin');
  const source = { current: Users.create(systemRandom, [user, parseUser('test:other:k')]) };
  const auth = new Authenticator(source, clock);
  const { token } = auth.issueToken(credentialOf(source.current, 'test:tester'));
  return { time, clock, user, source, auth, token };
}

describe('users', () => {
  test('the file reads back, and a wrong one is refused without quoting a key', () => {
    const { source } = world();
    const text = source.current.serialize();
    expect(Users.parse(text).serialize()).toBe(text);
    expect(() => Users.parse(text.replace('"version": 1', '"version": 2'))).toThrow(/version 1/);
    expect(() => Users.parse(text.replace('"other"', '"tester"'))).toThrow(/twice/);
    expect(() => Users.parse(text.replace('"secret-key"', 'secret-key'))).toThrow(
      /^the users file is not JSON: look at line \d+, column \d+$/,
    );
  });

  test.each(['a:b', 'a::k', 'a:b:', 'AUTH_test:b:k', '.reseller_admin:b:k', 'a/b:c:k', 'a,b:c:k', 'a:b:k\n'])(
    '%j is no user',
    (text) => expect(() => parseUser(text)).toThrow(/user/i),
  );
});

describe('tokens', () => {
  test('another proxy accepts one until it expires', () => {
    const { token, source, clock, time } = world();
    const other = new Authenticator({ current: Users.parse(source.current.serialize()) }, clock);
    expect(other.checkToken(token)?.name).toBe('test:tester');
    time.ms += TOKEN_LIFE_SECONDS * 1000;
    expect(other.checkToken(token)).toBeUndefined();
  });

  test('a cached one follows its user: new groups, a new key, removal', () => {
    const { auth, user, source, token } = world();
    const before = source.current;
    expect(auth.checkToken(token)?.groups.has('AUTH_test')).toBe(true);
    source.current = before.with({ ...user, groups: [] });
    expect(auth.checkToken(token)?.groups.has('AUTH_test')).toBe(false);
    source.current = before.with({ ...user, key: 'rotated' });
    expect(auth.checkToken(token)).toBeUndefined();
    source.current = before.without('test:tester');
    expect(auth.checkToken(token)).toBeUndefined();
  });

  test('no changed character and no other store makes a good one', () => {
    const { auth, token } = world();
    for (let at = 0; at < token.length; at++) {
      const forged = token.slice(0, at) + (token[at] === 'a' ? 'b' : 'a') + token.slice(at + 1);
      expect(auth.checkToken(forged), forged).toBeUndefined();
    }
    expect(world().auth.checkToken(token)).toBeUndefined();
  });
});

test('failed sign-ins are limited by origin, and forgiven with time', () => {
  const { auth, time } = world();
  const outcomes = Array.from(
    { length: 101 },
    (_, n) => auth.signIn('a', 'test:tester', `guess${n}`).outcome,
  );
  expect(outcomes).toEqual([...Array(100).fill('refused'), 'limited']);
  expect(auth.signIn('a', 'test:tester', 'secret-key')).toEqual({ outcome: 'limited', retryAfter: 3 });
  expect(auth.signIn('a', 'test:other', 'k').outcome).toBe('accepted');
  expect(auth.signIn('b', 'test:tester', 'secret-key').outcome).toBe('accepted');
  time.ms += 3000;
  expect(auth.signIn('a', 'test:tester', 'secret-key').outcome).toBe('accepted');

  for (let name = 0; name < 300; name++) expect(auth.signIn('c', `x:${name}`, '').outcome).toBe('refused');
  expect(auth.signIn('c', 'x:new', '').outcome).toBe('limited');
});

describe('rights', () => {
  const object = { container: 'c', object: 'o' };
  const container = { container: 'c' };
  const account = (grants: object) => ({ account: { 'x-account-access-control': JSON.stringify(grants) } });
  const acl = (kind: string, value: string) => ({ container: { [`x-container-${kind}`]: value } });
  const from = (referrer: string) => ({ ...object, referrer });

  test.each([
    ['test:a:k:.admin', 'write', object, {}, 'owner'],
    ['test:a:k:.admin', 'manage', {}, {}, undefined],
    ['test:a:k', 'read', object, {}, undefined],
    ['x:a:k:.admin', 'read', object, {}, undefined],
    ['x:a:k:.reseller_admin', 'manage', {}, {}, 'owner'],
    ['x:a:k:.reseller_admin', 'read', { account: 'AUTH_.hidden' }, {}, undefined],
    ['x:a:k:.reseller_reader', 'read', object, {}, 'guest'],
    ['x:a:k:.reseller_reader', 'write', object, {}, undefined],
    ['x:a:k', 'read', container, acl('read', 'x'), 'guest'],
    ['x:a:k', 'write', object, acl('read', 'x:a'), undefined],
    ['x:a:k', 'write', object, acl('write', 'y,x:a'), 'guest'],
    ['x:a:k', 'write', container, acl('write', 'x:a'), undefined],
    ['x:a:k', 'write', {}, account({ admin: ['x:a'] }), 'owner'],
    ['x:a:k', 'manage', {}, account({ admin: ['x:a'] }), undefined],
    ['x:a:k', 'write', container, account({ 'read-write': ['x'] }), 'guest'],
    ['x:a:k', 'write', {}, account({ 'read-write': ['x'] }), undefined],
    ['x:a:k', 'write', object, account({ 'read-only': ['x'] }), undefined],
    ['', 'read', object, acl('read', '.r:*'), 'guest'],
    ['', 'read', container, acl('read', '.r:*'), undefined],
    ['', 'read', container, acl('read', '.r:*,.rlistings'), 'guest'],
    ['', 'read', from('http://a.b.org/'), acl('read', '.r:.b.org'), 'guest'],
    ['', 'read', from('http://ab.org/'), acl('read', '.r:.b.org'), undefined],
    ['', 'read', from('http://b.org/'), acl('read', '.r:*,.r:-b.org'), undefined],
  ] as const)('%j may %s %j under %j as %s', (user, action, target, metadata, right) => {
    const principal = user ? principalOf(parseUser(user)) : undefined;
    expect(rightOf(principal, { action, account: 'AUTH_test', ...target }, metadata)).toBe(right);
  });

  test('an ACL is stored in one form, and nonsense is refused', () => {
    expect(cleanContainerAcl('x-container-read', ' a:b ,, .referer : - *.x.org,.r:*')).toBe(
      'a:b,.r:-.x.org,.r:*',
    );
    expect(() => cleanContainerAcl('x-container-write', '.r:*')).toThrow(/write ACL/);
    expect(() => cleanContainerAcl('x-container-read', '.r:')).toThrow(/No host/);
  });
});
