import { expect, test } from 'vitest';
import { here, nativeSources, runSanitized } from './sanitize.js';

test('AddressSanitizer sees a read one byte beyond a Buffer', async () => {
  const script = 'require(process.argv[1])(Buffer.alloc(100))';
  expect((await runSanitized([here('overrun.cc')], '-e', script)).stderr).toContain('heap-buffer-overflow');
});

test('the addon stays in bounds under AddressSanitizer, with good arguments and bad', async () => {
  const { code, stdout, stderr } = await runSanitized(nativeSources('codec'), here('exercise-codec.js'));
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const { accepted, refused } = JSON.parse(stdout);
  expect(Math.min(accepted, refused)).toBeGreaterThan(200);
}, 600_000);
