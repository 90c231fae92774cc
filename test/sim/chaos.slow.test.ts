import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { TestProcess } from '../support/index.js';

const CHAOS = fileURLToPath(new URL('../../dist/sim/chaos.js', import.meta.url));

test('a minute of chaos breaks no promise', { timeout: 600_000 }, async () => {
  const chaos = new TestProcess(process.execPath, [CHAOS, '--seconds', '60']);
  onTestFinished(async () => void (await chaos.stop('SIGKILL')));
  const { code, stdout } = await chaos.ended();
  // The output gives the seed, each violation, and the file that holds the logs.
  expect(code, chaos.output).toBe(0);
  expect(stdout).toMatch(/^[1-9]\d+ requests to \d+ names, 0 violations$/m);
  expect(stdout, 'a fault was injected').toMatch(/^\d+-\d+ s: /m);
});
