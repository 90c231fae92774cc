import { describe, expect, test } from 'vitest';
import { Authenticator, credentialOf, parseUser, shortSecretWarning, Users } from '#auth';
import { systemClock, systemRandom } from '#runtime';

const LONG = 'x'.repeat(32);

function world() {
  const time = { ms: 1_700_000_000_000 };
  const timers: { ms: number; ring: () => void }[] = [];
  const after = (ms, ring) => (timers.push({ ms, ring }), () => {});
  const clock = { ...systemClock, now: () => time.ms, elapsed: () => time.ms, after };
  const source = { current: Users.create(systemRandom, ['a:short:sesame', `a:long:${LONG}`].map(parseUser)) };
  const auth = new Authenticator(source, clock);
  const guess = (name: string, count: number) =>
    Array.from({ length: count }, (_, n) => auth.signIn('here', name, `guess${n}`).outcome);
  return { time, timers, source, auth, guess };
}

describe('sign-ins', () => {
  test('a stale key never trips the limit, however often it is sent', () => {
    const { auth } = world();
    for (let n = 0; n < 1000; n++) expect(auth.signIn('here', 'a:short', 'stale').outcome).toBe('refused');
    expect(auth.signIn('here', 'a:short', 'sesame').outcome).toBe('accepted');
  });

  test('a key that was sent too early works once it is set', () => {
    const { auth, source, guess } = world();
    guess('a:short', 200);
    source.current = source.current.with(parseUser('a:short:guess7'));
    expect(auth.signIn('here', 'a:short', 'guess7').outcome).toBe('accepted');
  });

  test('a guesser locks out only short keys, and only at its own origin', () => {
    const { auth, source, guess } = world();
    const { token } = auth.issueToken(credentialOf(source.current, 'a:short'));
    for (const name of ['a:short', 'a:long', 'a:nobody']) expect(guess(name, 101).at(-1)).toBe('limited');
    expect(auth.signIn('here', 'a:short', 'sesame').outcome).toBe('limited');
    expect(auth.signIn('there', 'a:short', 'sesame').outcome).toBe('accepted');
    expect(auth.signIn('here', 'a:long', LONG).outcome).toBe('accepted');
    expect(auth.verify('a:short', (secret) => secret === 'sesame').outcome).toBe('accepted');
    expect(auth.checkToken(token)?.name).toBe('a:short');
  });
});

describe('refusals of signatures and tokens', () => {
  const refuse = (auth, count: number, origin = 'here') =>
    Array.from({ length: count }, () => auth.delayRefusal(origin));

  test('are prompt at first, then delayed up to a bound, and prompt again beyond 32 that wait', async () => {
    const { auth, timers } = world();
    await Promise.all(refuse(auth, 100));
    const delayed = refuse(auth, 32);
    await Promise.all(refuse(auth, 500));
    expect(timers.map(({ ms }) => ms)).toEqual([50, 100, 150, 200, ...Array(28).fill(250)]);
    for (const { ring } of timers.splice(0)) ring();
    await Promise.all(delayed);
    refuse(auth, 1);
    expect(timers).toHaveLength(1);
  });

  test('are not delayed for another origin, nor soon after a flood', () => {
    const { auth, timers, time } = world();
    refuse(auth, 110);
    timers.length = 0;
    refuse(auth, 1, 'there');
    time.ms += 300;
    refuse(auth, 1);
    expect(timers).toEqual([]);
  });
});

test('a short secret gets a warning that does not quote it', () => {
  expect(shortSecretWarning('the key of a:b', 'sesame')).toMatch(
    /^the key of a:b has fewer than 16 (?!.*sesame)/,
  );
  expect(shortSecretWarning('the key of a:b', 'x'.repeat(16))).toBeUndefined();
});
