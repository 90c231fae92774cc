import { expect, test } from 'vitest';
import { systemRandom } from '#runtime';
import {
  type Bundle,
  deviceCopyOf,
  filesThatFindData,
  isNewer,
  makeBundle,
  mergeRecovered,
  needsMerge,
  readSettings,
  readUsers,
  recoveredBundle,
} from '#settings';
import { firstBundle, plusPolicy, plusUser, summaryOf } from './settings.js';

const recover = (lost: Bundle, now = 0) =>
  recoveredBundle(deviceCopyOf(readSettings(lost), {}), lost.level, systemRandom, now);

/** What two processes end up with. It must not matter which of them holds which. */
function meet(a: Bundle, b: Bundle) {
  if (!needsMerge(a, b)) return isNewer(a, b) ? a : b;
  const merged = mergeRecovered(a, b);
  expect(mergeRecovered(b, a).hash).toBe(merged.hash);
  for (const side of [a, b]) expect([isNewer(merged, side), needsMerge(merged, side)]).toEqual([true, false]);
  return merged;
}

const plusUsers = (base: Bundle, ...keys: string[]) =>
  keys.reduce((all, key) => plusUser(all, `new:${key}:${key}`), base);

const withAnn = plusUser(firstBundle(), 'shop:ann:old');
const current = plusPolicy(withAnn, 'gold');

test('only the allowed files are copied, and large builders are not', () => {
  const all = new Map(current.files)
    .set('keys.json', Buffer.from('{}'))
    .set('previous/object.ring.gz', current.files.get('object.ring.gz')!)
    .set('tuning.json', Buffer.from('{"reclaimSeconds": 99, "webhookToken": "hush"}'));
  const copied = filesThatFindData(all);
  expect([...all.keys()].filter((name) => !copied.has(name)).sort()).toEqual(['keys.json', 'users.json']);
  expect(`${copied.get('tuning.json')}`).toMatch(/"reclaimSeconds": 99/);
  expect(`${copied.get('tuning.json')}`).not.toMatch(/hush/);
  expect(filesThatFindData(all.set('object.builder', Buffer.alloc(5 * 2 ** 20))).has('object.builder')).toBe(
    false,
  );
});

test('recovered settings have the level and the policies, but no users and another token secret', () => {
  const recovered = recover(makeBundle(current.files, current, 2));
  expect([recovered.level, ...summaryOf(recovered)]).toEqual([2, [], ['gold']]);
  expect(readUsers(recovered.files).secret).not.toBe(readUsers(current.files).secret);
});

test('a survivor that is up to date wins by its version alone', () => {
  for (const survivor of [withAnn, current]) expect(meet(recover(survivor), survivor)).toBe(survivor);
});

test('a survivor keeps its users and secret, however far the recovered settings have got', () => {
  const recovered = plusUsers(plusUser(recover(current), 'shop:ann:other'), 'x', 'y');
  const merged = meet(recovered, current);
  expect(summaryOf(merged)).toEqual([['old', 'x', 'y'], ['gold']]);
  expect(readUsers(merged.files).secret).toBe(readUsers(current.files).secret);
});

test('a survivor at the first version keeps its users', () => {
  const adopted = makeBundle(withAnn.files);
  for (let round = 0; round < 10; round++)
    expect(summaryOf(meet(recover(adopted), adopted))[0]).toEqual(['old']);
});

test('a survivor that was away does not undo the policies that the disks know', () => {
  for (let round = 0; round < 10; round++)
    expect(summaryOf(meet(recover(current), withAnn))).toEqual([['old'], ['gold']]);
});

test('disks that were away do not undo the policies of a survivor, although users were added', () => {
  expect(summaryOf(meet(plusUsers(recover(withAnn), 'x', 'y', 'z'), current))[1]).toEqual(['gold']);
});

test('a policy that was added after the recovery outlasts the return of a survivor', () => {
  for (const survivor of [current, plusUsers(current, 'x', 'y')])
    expect(summaryOf(meet(plusPolicy(recover(current), 'silver'), survivor))[1]).toEqual(['gold', 'silver']);
});

test('a store that was recovered before has survivors too', () => {
  const survivor = plusUsers(recover(current), 'x');
  expect(summaryOf(meet(plusUsers(recover(survivor), 'y', 'z'), survivor))[0]).toEqual(['x', 'y', 'z']);
});

test('of two hosts that were recovered from one version, the later does not replace the users of the earlier', () => {
  const [earlier, later] = [recover(current, 1), plusUsers(recover(current, 2), 'y', 'z')];
  expect(summaryOf(meet(later, plusUsers(earlier, 'x')))[0]).toEqual(['x', 'y', 'z']);
  expect(readUsers(meet(later, earlier).files).secret).toBe(readUsers(later.files).secret);
});
