import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { runApus, tempFolder } from '../support/index.js';

test('a device whose name other hosts use too is called by its id', async () => {
  const dir = tempFolder();
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  const apus = (...args: string[]) => runApus([...args, '--dir', dir]);
  const devices = ['sdb', 'sdb', 'sdb', 'sdb', 'sdc'].map(
    (name, n) => `r1z${n}-127.0.0.${n + 1}:6200/${name}`,
  );
  await apus('init', '--scheme', '2+1', '--part-power', '4', ...devices);

  expect((await apus('device', 'weight', 'sdc', '50')).stdout).toContain('The weight of sdc is 50.');
  expect((await apus('device', 'drain', '127.0.0.2')).stdout).toContain('Draining 127.0.0.2:6200/sdb.');
  expect((await apus('device', 'remove', '127.0.0.2')).stderr).toContain('that 127.0.0.2:6200/sdb is empty');
});

test('a ring command shows its own help, and nothing else', async () => {
  const help = async (...words: string[]) => (await runApus(['ring', ...words, '--help'])).stdout;
  expect(await help()).toMatch(/^Usage: apus ring \[options\][^]*\n {2}rebalance [^]*A search value/);
  expect(await help('a.builder', 'remove')).toMatch(/^Usage: apus ring FILE remove [^]*A search value/);
  const create = await help('a.builder', 'create');
  expect(create).toMatch(/^Usage: apus ring FILE create /);
  expect(create).not.toContain('A search value');
});

test('the help of `run` names the roles', async () => {
  expect((await runApus(['run', '--help'])).stdout).toContain('"reconstructor"');
});
