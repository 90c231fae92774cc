import { expect, test } from 'vitest';
import { infoOf, retentionOf } from '#objects';
import {
  changedLock,
  expectChangeable,
  expectRemovable,
  mergeAllMeta,
  mergeLocks,
  mergeMeta,
  NO_LOCK,
  postVersionOf,
  successorOf,
} from '#protocol';
import { SimRandom } from '../../sim/parts/random.js';

const name = { account: 'a', container: 'c', object: 'o' };
const versionAt = (second: number) => `${1_900_000_000 + second}.00000`;
const random = new SimRandom(22);
const anyVersion = () => random.pick(['', versionAt(1), versionAt(2)]);
const anyLock = (of = random.pick([versionAt(0), versionAt(0), versionAt(0), versionAt(1)])) => ({
  of,
  compliance: random.between(0, 3),
  governance: { until: random.between(0, 3), version: anyVersion() },
  hold: { on: random.pick([null, false, true]), version: anyVersion() },
});
const post = (second: number) => ({
  name,
  version: versionAt(second),
  headers: { by: String(second) },
  contentType: null,
});
const lockOnly = (second: number, lock = anyLock(versionAt(0))) => ({
  ...post(second),
  headers: {},
  posted: '',
  lock,
});
const compliance = (until: number) => ({ retention: { mode: 'compliance', until } });
const governance = (until: number) => ({ retention: { mode: 'governance', until } });
const lockWith = (change) => changedLock(NO_LOCK, change, { version: '' });

test('locks merge to the same result in any order, however often', () => {
  for (let round = 0; round < 1000; round++) {
    const [a, b, c] = [anyLock(), anyLock(), anyLock()];
    expect(mergeLocks(a, b)).toEqual(mergeLocks(b, a));
    expect(mergeLocks(mergeLocks(a, b), c)).toEqual(mergeLocks(a, mergeLocks(b, c)));
    expect(mergeLocks(mergeLocks(a, b), b)).toEqual(mergeLocks(a, b));
  }
});

test('no change without a bypass shortens a retention, whichever lock its writer saw', () => {
  for (let round = 0; round < 1000; round++) {
    const seen = anyLock(versionAt(0));
    const held = mergeLocks(seen, anyLock(versionAt(0)));
    const change = random.pick([compliance, governance, () => ({ retention: null })])(random.between(0, 4));
    const after = mergeLocks(held, changedLock(seen, change, { version: versionAt(9) }));
    expect(after.compliance).toBeGreaterThanOrEqual(held.compliance);
    expect(after.governance.until).toBeGreaterThanOrEqual(held.governance.until);
  }
});

test('devices that got different records, and then take the newest file, end with all locks and the latest POST', () => {
  for (let round = 0; round < 300; round++) {
    const records = [1, 2, 3, 4, 5].map((second) => random.pick([post, lockOnly])(second));
    const newestOf = (files) => files.reduce((a, b) => (a.version > b.version ? a : b));
    let files = records.map((own) =>
      random
        .shuffled(records)
        .reduce((held, next) => (random.chance(0.3) ? mergeMeta(next, held) : held), own),
    );
    for (let pass = 0; new Set(files.map(({ version }) => version)).size > 1; pass++) {
      expect(pass).toBeLessThan(records.length);
      const newest = newestOf(files);
      files = files.map((held) => mergeMeta(newest, held));
    }
    const locks = records.flatMap(({ lock }) => lock ?? []);
    const lastPost = records.findLast(({ lock }) => !lock);
    for (const file of [...files, mergeAllMeta(records)]) {
      expect(file.lock).toEqual(locks.length > 0 ? locks.reduce(mergeLocks) : undefined);
      expect([postVersionOf(file), file.headers]).toEqual([lastPost?.version ?? '', lastPost?.headers ?? {}]);
    }
  }
});

test("a lock follows its version through a migration, and never passes to the name's next version", () => {
  const record = {
    name,
    size: 0,
    etag: '',
    contentType: 'a/b',
    headers: { a: '1' },
    system: {},
    listed: null,
  };
  const meta = lockOnly(5, { ...lockWith({ legalHold: true }), of: versionAt(0) });
  const moved = successorOf(versionAt(0));
  expect(infoOf({ ...record, version: moved }, meta, 0)).toMatchObject({
    lock: { legalHold: true },
    headers: { a: '1' },
    modified: moved,
  });
  expect(infoOf({ ...record, version: versionAt(1) }, meta, 0).lock).toBeUndefined();
});

test.each([
  [compliance(10), 'remove', 9, true, 'compliance retention until 1970-01-01T00:00:00.010Z'],
  [compliance(10), 'remove', 10, false, null],
  [governance(10), 'remove', 9, false, 'governance retention'],
  [governance(10), 'remove', 9, true, null],
  [{ legalHold: true }, 'remove', 99, true, 'legal hold'],
  [{ legalHold: false }, 'remove', 0, false, null],
  [compliance(10), compliance(9), 0, true, 'compliance retention'],
  [compliance(10), governance(20), 0, true, 'compliance retention'],
  [compliance(10), { retention: null }, 0, true, 'compliance retention'],
  [compliance(10), governance(20), 10, false, null],
  [compliance(10), { legalHold: false }, 0, false, null],
  [governance(10), governance(9), 0, false, 'governance retention'],
  [governance(10), compliance(9), 0, false, 'governance retention'],
  [governance(10), compliance(10), 0, false, null],
  [governance(10), { retention: null }, 0, true, null],
])('under %j, %j at %i with bypass %s is refused for: %s', (set, request, now, bypassGovernance, reason) => {
  const terms = { now, bypassGovernance };
  const attempt = () =>
    request === 'remove'
      ? expectRemovable(name, lockWith(set), terms)
      : expectChangeable(name, lockWith(set), request, terms);
  if (reason) expect(attempt).toThrow(reason);
  else expect(attempt).not.toThrow();
});

test('clients see compliance while it lasts, and then the later date', () => {
  const lock = { compliance: 5, governance: 9, legalHold: undefined };
  expect(retentionOf(lock, 4)).toEqual(compliance(5).retention);
  expect(retentionOf(lock, 5)).toEqual(governance(9).retention);
  expect(retentionOf({ ...lock, compliance: 0, governance: 0 }, 0)).toBeUndefined();
});
