import { expect, test } from 'vitest';
import { planOf, searchOn } from '../../packages/restore/plan.js';

const EPOCH = 1_900_000_000;
const versionAt = (seconds: string) => (EPOCH + Number(seconds)).toFixed(5);

/** A version is its time in seconds, after `x` for a delete marker and `n` for the null version, and before `+POST`. */
function planAt(seconds: number, history: string) {
  const to = (EPOCH + seconds) * 1000;
  const versions = history.split(' ').map((text) => {
    const [, kind, time, posted = time] = /^([nx]*)([\d.]+)(?:\+(.+))?$/.exec(text)!;
    const versionId = kind.includes('n') ? 'null' : text;
    return {
      text,
      versionId,
      isMarker: kind.includes('x'),
      version: versionAt(time),
      modified: versionAt(posted),
    };
  });
  const { step, wanted, doubts } = planOf(
    versions.reduce((search, version) => searchOn(search, version, to), undefined),
    to,
  );
  return [step, wanted?.text, ...doubts].filter(Boolean).join(' ');
}

test.each([
  [10, '5 3', 'keep'],
  [10, '20 15 5 3', 'copy 5'],
  [10, 'x20 10 3', 'copy 10'],
  [10, '20 n5', 'copy n5'],
  [10, '20 x5 3', 'mark'],
  [10, 'x30 20 x5 3', 'keep'],
  [10, '30 20', 'mark none-that-old'],
  [10, 'x30 20', 'keep none-that-old'],
  // An upload that began first and ended last was never the latest.
  [10, '20 6 15 3', 'copy 6'],
  [10, '30 n20', 'leave-unknown unversioned-write'],
  [10, 'nx20 5', 'copy 5 unversioned-write'],
  [10, '5+20', 'keep metadata-changed'],
  [10, '20 5+7', 'copy 5+7'],
  [10, '10.4 5', 'copy 5 same-second'],
  [10.25, '10.4 10.2509', 'copy 10.2509'],
])('at %d, a key with the versions %s gets: %s', (seconds, history, plan) =>
  expect(planAt(seconds, history)).toBe(plan),
);
