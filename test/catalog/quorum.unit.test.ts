import { expect, test } from 'vitest';
import { isConclusive, majorityOf } from '../../packages/catalog/quorum.js';
import { Cover, coverageUnder, fillState } from '../../services/catalog/coverage.js';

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
  ['abcde', '', 'BCD', '', 'filled'],
  ['abcde', '', 'BCd', '', 'waiting'],
  ['abcde', '', 'BCde', '', 'lost'],
  ['abcde', '', 'bcde', '', 'lost'],
  ['abcde', '', 'bc', '', 'lost'],
  ['abcde', '', 'b', '', 'waiting'],
  ['a', '', '', '', 'lost'],
  ['a', 'x', 'X', '', 'filled'],
  ['abcde', 'dexyz', 'bcDE', '', 'waiting'],
  ['abcde', 'dexyz', 'bcDE', 'xyz', 'lost'],
  ['abcde', 'dexyz', 'bDEX', '', 'filled'],
  ['abcde', 'dexyz', 'XYZ', '', 'waiting'],
  ['abcde', 'vwxyz', 'bcde', 'vwxyz', 'waiting'],
])(
  'a, one of %s, formerly "%s", having copied "%s" with "%s" gone, is %s',
  (homes, former, heard, gone, expected) => {
    expect(fillState('a', placed(homes, former), new Map(answers(heard)), new Set(gone))).toBe(expected);
  },
);

test('a partition that leaves a device and returns must be filled again', () => {
  const left = coverageUnder(Uint8Array.of(1, 0), Uint8Array.of(Cover.filled, Cover.filled));
  expect([...left]).toEqual([Cover.filled, Cover.former]);
  expect([...coverageUnder(Uint8Array.of(1, 1), left)]).toEqual([Cover.filled, Cover.unfilled]);
});
