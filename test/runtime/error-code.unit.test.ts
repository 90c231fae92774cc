import { AssertionError } from 'node:assert';
import { expect, test } from 'vitest';
import { errorCode } from '#runtime';

test("a failed assertion does not pass for a disk's error", () => {
  expect(errorCode(Object.assign(new Error('x'), { code: 'EIO' }))).toBe('EIO');
  expect(errorCode(new AssertionError({ message: 'x' }))).toBeUndefined();
});
