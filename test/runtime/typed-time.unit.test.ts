import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { parseTypedTime } from '#runtime';

const now = Date.parse('2030-12-31T10:00Z');
const past = (typed: string) =>
  parseTypedTime(typed, { now, direction: 'past', refuse: (why) => new Error(why) });

beforeAll(() => void vi.stubEnv('TZ', 'Europe/Berlin'));
afterAll(() => void vi.unstubAllEnvs());

test.each([
  ['2h ago', '2030-12-31T08:00Z'],
  ['1 day, 90 minutes ago', '2030-12-30T08:30Z'],
  ['1h30m', '2030-12-31T08:30Z'],
  ['1 month ago', '2030-11-30T10:00Z'],
  ['2030-07-01T09:30:01.250Z', '2030-07-01T09:30:01.250Z'],
  ['2030-07-01T09:30:01.250000+00:00', '2030-07-01T09:30:01.250Z'],
  ['2030-07-01 09:30 -0500', '2030-07-01T14:30Z'],
  ['2030-07-01 09:30', '2030-07-01T07:30Z', 'Europe/Berlin'],
  ['2030-10-27 03:00', '2030-10-27T02:00Z', 'Europe/Berlin'],
])('in the past, %j is %s', (typed, time, localZone = undefined) =>
  expect(past(typed)).toEqual({ at: Date.parse(time), localZone }),
);

test.each([
  ['2030-07-01', "the day's start or its end"],
  ['2030-10-27 02:30', 'came twice'],
  ['2030-03-31 02:30', 'was skipped'],
  ['30m ago', 'minutes or months'],
  ['1700000000', 'no unit'],
  ['01/02/2030 10:00', 'the day or the month first'],
  ['in 2h', 'must be a duration'],
  ['10:00', 'must be a duration'],
  ['9999999999d ago', 'over 100 years'],
])('in the past, %j is refused', (typed, why) => expect(() => past(typed)).toThrow(why));
