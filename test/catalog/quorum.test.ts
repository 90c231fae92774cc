import { expect, test } from 'vitest';
import { isConclusive, majorityOf } from '../../packages/listings/quorum.js';
import { Cover, coverageUnder, isFilled } from '../../services/catalog/coverage.js';

// A device is a letter. In a list of those who answered, it is a capital if it vouches.
const placed = (homes: string, former: string) => ({ homes: [...homes], former: [...former] });
const answers = (letters: string) =>
  [...letters].map((letter): [string, boolean] => [letter.toLowerCase(), letter !== letter.toLowerCase()]);

test.each([
  ['abcde', '', 'ABC', true],
  ['abcde', '', 'ABcde', false],
  ['abcde', '', 'ABX', false],
  ['abcde', 'vwxyz', 'abcVWX', true],
  ['abcde', 'vwxyz', 'abVWXYZ', false],
  ['abcde', 'vwxyz', 'abcdeVW', false],
  ['abcde', 'abcdx', 'AbCX', false],
])(
  'a read of homes %s, formerly "%s", with answers %s is conclusive: %s',
  (homes, former, heard, expected) => {
    const voters = answers(heard).map(([device, vouches]) => ({
      device,
      vouches,
      home: homes.includes(device),
    }));
    expect(isConclusive(placed(homes, former), voters, majorityOf)).toBe(expected);
  },
);

test.each([
  ['abcde', '', 'BCD', '', true],
  ['abcde', '', 'BCd', '', false],
  ['abcde', '', 'bcde', '', true],
  ['a', '', '', '', true],
  ['abcde', 'dexyz', 'bcDE', '', false],
  ['abcde', 'dexyz', 'bcDE', 'xyz', true],
  ['abcde', 'dexyz', 'bDEX', '', true],
  ['abcde', 'dexyz', 'XYZ', '', false],
  ['abcde', 'vwxyz', 'bcde', 'vwxyz', false],
])(
  'a, one of %s, formerly "%s", having copied "%s" with "%s" lost, is filled: %s',
  (homes, former, heard, lost, expected) => {
    expect(isFilled('a', placed(homes, former), new Map(answers(heard)), new Set(lost))).toBe(expected);
  },
);

test('a partition that leaves a device and returns must be filled again', () => {
  const left = coverageUnder(Uint8Array.of(1, 0), Uint8Array.of(Cover.filled, Cover.filled));
  expect([...left]).toEqual([Cover.filled, Cover.former]);
  expect([...coverageUnder(Uint8Array.of(1, 1), left)]).toEqual([Cover.filled, Cover.unfilled]);
});
