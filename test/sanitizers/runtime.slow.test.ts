import { expect, test } from 'vitest';
import { here, runSanitized } from './sanitize.js';

test.each(['md5', 'memory'])('the %s addon stays in bounds, with good arguments and bad', async (name) => {
  const source = here(`../../packages/runtime/native/${name}.cc`);
  const outcome = await runSanitized([source], here(`exercise-${name}.js`));
  expect(outcome).toEqual({ code: 0, stdout: 'done\n', stderr: '' });
});
