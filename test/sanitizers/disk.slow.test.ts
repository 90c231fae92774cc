import { expect, test } from 'vitest';
import { CALL_NAMES } from '../../packages/disk/calls.js';
import { here, nativeSources, runSanitized, withPlantedBug } from './sanitize.js';

// Extended attributes are an addon of their own.
const attributes = nativeSources('disk').filter((file) => file.endsWith('attributes.cc'));
const calls = nativeSources('disk').filter((file) => !attributes.includes(file));
const exercise = (sources: string[]) => runSanitized(sources, here('exercise-disk.js'), CALL_NAMES.join());

test('every call of the disk addon succeeds, fails and is refused without upsetting a sanitizer', async () => {
  const { code, stdout, stderr } = await exercise(calls);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const all = CALL_NAMES.toSorted();
  expect(JSON.parse(stdout)).toEqual({ succeeded: all, failed: all, refused: all });
});

test.each([
  ['heap-buffer-overflow', 'part.iov_len - skipped);', 'part.iov_len - skipped + 1);'],
  ['signed integer overflow', 'time.tv_sec * 1e3', 'int(time.tv_sec) * 1000'],
])('a %s that is planted in the disk addon is caught', async (report, right, wrong) => {
  const { code, stderr } = await exercise(withPlantedBug(calls, right, wrong));
  expect(stderr).toContain(report);
  expect(code).not.toBe(0);
});

test('the attributes addon stays in bounds, with good arguments and bad', async () => {
  const outcome = await runSanitized(attributes, here('exercise-attributes.js'));
  expect(outcome).toEqual({ code: 0, stdout: 'done\n', stderr: '' });
});
