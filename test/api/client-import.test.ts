// A program that only uses `apus/client` needs no compiler, and loads nothing of the server.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));
const readJson = (file: string) => JSON.parse(fs.readFileSync(`${root}/${file}`, 'utf8'));

const HOOKS = `
  export async function resolve(specifier, context, next) {
    const found = await next(specifier, context);
    if (/^node:|\\/dist\\/packages\\/(api|client)\\/|\\/node_modules\\/(nats|zod)\\//.test(found.url)) return found;
    throw new Error('refused to load ' + found.url);
  }`;

/** Imports in a process that can load no addon, and no module but Node's, the client's, `nats` and `zod`. */
function importAlone(specifier: string) {
  const program = `
    import { register } from 'node:module';
    register('data:text/javascript,' + encodeURIComponent(${JSON.stringify(HOOKS)}));
    console.log(Object.keys(await import('${specifier}')).join());`;
  const args = ['--no-addons', '--input-type=module', '--eval', program];
  return spawnSync(process.execPath, args, { cwd: root, encoding: 'utf8' });
}

test('apus/client imports without an addon, SQLite, the codec or any server code', () => {
  expect(importAlone('apus/client')).toMatchObject({ status: 0, stdout: 'ApusClient,ApusError\n' });
  expect(importAlone('apus/codec').stderr).toContain('refused to load');
});

test('every dependency that runs an install script is optional', () => {
  const packages = Object.entries<Record<string, boolean>>(readJson('package-lock.json').packages);
  const scripted = packages.filter(([name, { hasInstallScript, dev }]) => name && hasInstallScript && !dev);
  expect(scripted.map(([name, { optional }]) => [name, optional])).toEqual([
    ['node_modules/better-sqlite3', true],
  ]);
  expect(readJson('package.json').dependencies).not.toHaveProperty('better-sqlite3');
});
