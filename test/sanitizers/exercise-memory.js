// Run by runtime.slow.test.ts. No sanitizer sees which pages the kernel drops, so this checks the bytes around them.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const { discard, trim } = createRequire(import.meta.url)(process.argv[2]);
const LARGEST_PAGE = 65_536;
const isKept = (bytes) => bytes.every((byte) => byte === 1);

for (const start of [0, 1, 4095, 4096, 4097]) {
  for (const length of [0, 1, 4095, 4096, 8191, 2 * LARGEST_PAGE]) {
    const whole = Buffer.alloc(start + length + LARGEST_PAGE, 1);
    const view = whole.subarray(start, start + length);
    discard(view);
    assert.ok(isKept(whole.subarray(0, start)) && isKept(whole.subarray(start + length)));
    if (length > LARGEST_PAGE) assert.ok(!isKept(view));
  }
}
for (const wrong of [undefined, null, 1, 'text', {}]) discard(wrong);
trim();
console.log('done');
