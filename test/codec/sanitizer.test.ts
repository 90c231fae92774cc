import { execFile } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { tempFolder, TestProcess } from '../support/index.js';

const here = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const gcc = async (...args: string[]) => (await promisify(execFile)('g++', args)).stdout.trim();
const folder = tempFolder();
afterAll(() => rmSync(folder, { recursive: true }));

async function runSanitized(sources: string[], script: (addon: string) => string[]) {
  const addon = join(folder, 'sanitized.node');
  const flags = '-std=c++17 -O1 -shared -fPIC -fsanitize=address,undefined -fno-sanitize-recover=all';
  await gcc(
    ...flags.split(' '),
    `-I${resolve(process.execPath, '../../include/node')}`,
    ...sources,
    '-o',
    addon,
  );
  const env = { LD_PRELOAD: await gcc('-print-file-name=libasan.so'), ASAN_OPTIONS: 'detect_leaks=0' };
  return new TestProcess(process.execPath, script(addon), env).ended();
}

test('AddressSanitizer sees a read one byte beyond a Buffer', async () => {
  const script = (addon: string) => ['-e', 'require(process.argv[1])(Buffer.alloc(100))', addon];
  expect((await runSanitized([here('overrun.cc')], script)).stderr).toContain('heap-buffer-overflow');
});

test('the addon stays in bounds under AddressSanitizer, with good arguments and bad', async () => {
  const native = here('../../packages/codec/native');
  const sources = readdirSync(native).flatMap((name) => (name.endsWith('.cc') ? [join(native, name)] : []));
  const { code, stdout, stderr } = await runSanitized(sources, (addon) => [here('exercise-addon.js'), addon]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const { accepted, refused } = JSON.parse(stdout);
  expect(Math.min(accepted, refused)).toBeGreaterThan(200);
}, 600_000);
