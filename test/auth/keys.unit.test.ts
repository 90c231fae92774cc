import { describe, expect, test } from 'vitest';
import {
  Authenticator,
  credentialOf,
  makeKey,
  parseExpiry,
  parsePresetGrant,
  parseUser,
  presetPolicy,
  refOf,
  splitCredentialId,
  Users,
  withKeyDisabled,
  withKeyEnabled,
  withKeyRemoved,
  withNewKey,
} from '#auth';
import { systemClock, systemRandom } from '#runtime';
import {
  filesThatFindData,
  deviceCopyOf,
  makeBundle,
  mergeRecovered,
  readSettings,
  readUsers,
  recoveredBundle,
  revise,
  withUsers,
} from '#settings';
import { firstBundle, plusUser } from '../recovery/settings.js';

const NOW = Date.parse('2027-01-31T10:00:00Z');
const SECRET = 'the-secret-of-app';
const keyOf = (request = {}) =>
  makeKey({ user: 'a:ann', id: 'app', secret: SECRET, ...request }, systemRandom, NOW);
const bare = Users.create(systemRandom, ['a:ann:own-key:.admin', 'a:bob:k'].map(parseUser));
const policyOf = (...grants: string[]) =>
  presetPolicy(grants.map((grant) => parsePresetGrant(...grant.split(' '))));

describe('an expiry', () => {
  test.each([
    ['90d', '2027-05-01T10:00Z'],
    [' in 2 Weeks ', '2027-02-14T10:00Z'],
    ['1h30m', '2027-01-31T11:30Z'],
    ['45min', '2027-01-31T10:45Z'],
    ['1 month', '2027-02-28T10:00Z'],
    ['1 year, 2 days', '2028-02-02T10:00Z'],
    ['2027-03-01', '2027-03-01T00:00Z'],
    ['2027/3/1', '2027-03-01T00:00Z'],
    ['1 March 2027', '2027-03-01T00:00Z'],
    ['Sept. 3rd, 2027', '2027-09-03T00:00Z'],
    ['2027-03-01 9:30 +0200', '2027-03-01T07:30Z'],
    ['2027-03-01T09:30:00.000Z', '2027-03-01T09:30Z'],
  ])('%j is %s', (typed, time) => expect(parseExpiry(typed, NOW)).toBe(Date.parse(time)));

  test('may be never', () => expect(parseExpiry('Never', NOW)).toBeUndefined());

  test.each([
    ['6m', 'minutes or months'],
    ['1y6m', 'minutes or months'],
    ['6m1d', 'minutes or months'],
    ['30', 'no unit'],
    ['01/02/2028', 'the day or the month first'],
    ['1.2.28', 'the day or the month first'],
    ['2027-03-01 09:30', 'no time zone'],
    ['2027-02-30', 'does not exist'],
    ['2027-03-01T25:00Z', 'does not exist'],
    ['1 Smarch 2027', 'does not exist'],
    ['2027-01-31', 'not in the future'],
    ['0d', 'not in the future'],
    ['9999999999y', 'over 100 years'],
    ['1.5d', 'must be a duration'],
    ['3 fortnights', 'must be a duration'],
    ['', 'must be a duration'],
  ])('%j is refused', (typed, why) => expect(() => parseExpiry(typed, NOW)).toThrow(why));
});

describe('a new key', () => {
  test('gets an id and a secret that need no escaping', () => {
    const { id, secret } = makeKey({ user: 'a:ann' }, systemRandom, NOW);
    expect(`${id}:${secret}`).toMatch(/^APUS[A-Z2-7]{16}:[A-Za-z0-9]{40}$/);
  });

  test.each([
    [{ id: 'a:bob' }, 'the id must be'],
    [{ id: 'a/b' }, 'the id must be'],
    [{ id: '--all' }, 'the id must be'],
    [{ id: 'app' }, 'exists'],
    [{ secret: '' }, 'the secret must be'],
    [{ secret: 'two\nlines' }, 'the secret must be'],
    [{ comment: 'x'.repeat(201) }, 'the comment must be'],
    [{ user: 'a:nobody:their-key' }, 'There is no user "a:nobody".'],
    [
      {
        policy: '{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Action":"s3:Fly","Resource":"*"}]}',
      },
      's3:Fly',
    ],
  ])('with %j is refused', (request, why) => {
    expect(() => withNewKey(withNewKey(bare, keyOf()), keyOf({ id: 'new', ...request }))).toThrow(why);
  });

  const filled = (count: number, request: object) => {
    const key = keyOf(request);
    const keys = Array.from({ length: count }, (_, n) => ({ ...key, id: `key${n}` }));
    return Users.parse(JSON.stringify({ ...JSON.parse(bare.serialize()), keys }));
  };
  test.each([
    [200, {}, 'A user has at most 200'],
    [2000, { user: 'a:bob' }, 'A store has at most 2000'],
    [
      1000,
      {
        user: 'a:bob',
        policy: policyOf(`read-only b/${'p'.repeat(1000)}`, `read-only c/${'p'.repeat(1000)}`),
      },
      '4 MiB',
    ],
  ])('is refused beside %i others', (count, request, why) => {
    expect(() => withNewKey(filled(count, request), keyOf())).toThrow(why);
  });
});

describe('presets', () => {
  test.each([
    [['read-only '], 'is not BUCKET'],
    [['read-only arn:aws:s3:::b'], 'is not BUCKET'],
    [['read-only */logs'], 'needs the name of its bucket'],
    [['read-write b', 'append-only b/logs/'], 'rights add up'],
    [['append-only *', 'read-only b'], 'rights add up'],
  ])('%j are refused', (grants, why) => expect(() => policyOf(...grants)).toThrow(why));

  test('a place may be written as a URL', () => {
    expect(policyOf('read-only s3://b/p/', 'read-only c/')).toBe(policyOf('read-only b/p/', 'read-only c'));
  });
});

describe('what was issued for a key', () => {
  function world() {
    const time = { ms: NOW };
    const source = {
      current: withNewKey(bare, keyOf({ expires: NOW + 60_500, policy: policyOf('read-only b') })),
    };
    const auth = new Authenticator(source, { ...systemClock, now: () => time.ms });
    const { credential } = auth.signIn('here', 'app', SECRET);
    const { token, seconds } = auth.issueToken(credential);
    const holders = () => [auth.checkToken(token), auth.resolve(refOf(credential))?.principal];
    return { time, source, auth, seconds, holders };
  }

  test("carries its policy, and outlasts a new key of the user's", () => {
    const { source, holders } = world();
    source.current = source.current.with(parseUser('a:ann:rotated:.admin'));
    const principal = { name: 'a:ann', key: { id: 'app', policy: expect.anything() } };
    expect(holders()).toMatchObject([principal, principal]);
  });

  const disabled = (users) => withKeyDisabled(users, 'app', systemRandom);
  test.each([
    ['disabled', disabled],
    ['disabled and enabled', (users) => withKeyEnabled(disabled(users), 'app', NOW)],
    ['disabled by hand', (users) => users.withKey({ ...users.findKey('app'), disabled: true })],
    ['removed', (users) => withKeyRemoved(users, 'app')],
    ['replaced by its like', (users) => withNewKey(withKeyRemoved(users, 'app'), keyOf())],
    ['left by its user', (users) => users.without('a:ann').with(bare.find('a:ann'))],
  ])('ends when the key is %s', (_, change) => {
    const { source, holders } = world();
    expect(holders()).not.toContain(undefined);
    source.current = change(source.current);
    expect(holders()).toEqual([undefined, undefined]);
  });

  test('ends when the key expires, which only the holder of the secret is told', () => {
    const { time, source, auth, seconds, holders } = world();
    expect(seconds).toBe(61);
    time.ms += 60_500;
    expect(holders()).toEqual([undefined, undefined]);
    expect(auth.signIn('here', 'app', SECRET)).toEqual({
      outcome: 'lapsed',
      why: expect.stringContaining('expired at 2027'),
    });
    expect(auth.signIn('here', 'app', 'own-key')).toEqual({ outcome: 'refused' });
    expect(auth.verify('app', () => false)).toEqual({ outcome: 'refused' });
    expect(() => withKeyEnabled(source.current, 'app', time.ms)).toThrow('expired');
  });

  test("never holds the user's own key", () => {
    expect(JSON.stringify(credentialOf(world().source.current, 'app'))).not.toContain('own-key');
  });
});

test.each([
  ['a:ann', ['a:ann', undefined]],
  ['a:ann:AUTH_b', ['a:ann', 'AUTH_b']],
  ['app', ['app', undefined]],
  ['app:AUTH_b', ['app', 'AUTH_b']],
  ['app:se:cret', ['app', 'se:cret']],
  ['app:user:AUTH_b', ['app:user', 'AUTH_b']],
  ['unknown', ['unknown', undefined]],
])('%j splits into %j', (text, parts) => {
  expect(splitCredentialId(withNewKey(bare.with(parseUser('app:user:k')), keyOf()), text)).toEqual(parts);
});

describe('in the settings', () => {
  const first = plusUser(firstBundle(), 'a:ann:own-key');
  const plusKey = (files, id = 'app') => withUsers(files, withNewKey(readUsers(files), keyOf({ id })));
  const edited = (files, edit) =>
    new Map(files).set('users.json', Buffer.from(edit(String(files.get('users.json')))));

  test('keys wait for feature level 2, and leave no trace when the last is gone', async () => {
    await expect(revise(readSettings(first), plusKey(first.files))).rejects.toThrow('feature level 2');
    const { bundle, users } = await revise(readSettings(first), plusKey(first.files), { level: 2 });
    expect(withUsers(bundle.files, withKeyRemoved(users, 'app'))).toEqual(first.files);
  });

  test("keys are in no device's copy", () => {
    expect(Buffer.concat([...filesThatFindData(plusKey(first.files)).values()]).includes(SECRET)).toBe(false);
  });

  test('an empty list that was typed by hand takes a key', () => {
    const files = edited(first.files, (text) => text.replace('"users"', '"keys": [], "users"'));
    expect(readUsers(plusKey(files)).keys).toHaveLength(1);
  });

  test('a field of a later release stays when its key is changed', () => {
    const files = edited(plusKey(first.files), (text) => text.replace('"epoch"', '"later": 1, "epoch"'));
    const changed = withUsers(files, withKeyDisabled(readUsers(files), 'app', systemRandom));
    expect(readUsers(changed).keys).toMatchObject([{ later: 1, disabled: true }]);
  });

  test.each([
    ['"policy"', '"polcy"', 'keys.0.policy'],
    ['"policy": null', '"policy": {}', 'The policy of key app'],
    ['"expires": null', '"expires": "soon"', 'keys.0.expires'],
    ['"a:ann"', '"a:bob"', 'but not its user'],
  ])('a hand edit from %s to %s is refused', (from, to, why) => {
    expect(() => readUsers(edited(plusKey(first.files), (text) => text.replace(from, to)))).toThrow(why);
  });

  test('a merge after a recovery keeps the keys of both sides', () => {
    const survivor = makeBundle(plusKey(first.files, 'old'), first, 2);
    const recovered = plusUser(
      recoveredBundle(deviceCopyOf(readSettings(survivor), {}), 2, systemRandom, NOW),
      'a:ann:k',
    );
    const merged = mergeRecovered(survivor, makeBundle(plusKey(recovered.files, 'new'), recovered));
    expect(readUsers(merged.files).keys.map(({ id }) => id)).toEqual(['old', 'new']);
  });
});
