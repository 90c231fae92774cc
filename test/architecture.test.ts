import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';

const root = fileURLToPath(new URL('..', import.meta.url));

/** `services/proxy` for a file in it. */
const ownerOf = (file: string) => file.split('/').slice(0, 2).join('/');

/** The relative imports of a file that leave its service or package: static, dynamic and of types alike. */
function strayImports(file: string, source: string) {
  return ts
    .preProcessFile(source, true, true)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => path.posix.join(path.posix.dirname(file), fileName))
    .filter((target) => ownerOf(target) !== ownerOf(file))
    .map((target) => `${file} imports ${target}`);
}

function straysUnder(folder: string) {
  const files = fs
    .readdirSync(path.join(root, folder), { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.[cm]?[jt]sx?$/.test(file) && !file.includes('/build/'))
    .map((file) => `${folder}/${file}`);
  expect(files.length).toBeGreaterThan(10);
  return files.flatMap((file) => strayImports(file, fs.readFileSync(path.join(root, file), 'utf8')));
}

test('services import packages by name, and never each other', () => {
  expect(straysUnder('services')).toEqual([]);
});

test('packages import each other by name, and nothing else', () => {
  expect(straysUnder('packages')).toEqual([]);
});

test('no name leads to a service', () => {
  const { imports } = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));
  expect(Object.values<string>(imports).filter((target) => !target.startsWith('./dist/packages/'))).toEqual(
    [],
  );
});

test.each([
  "import { x } from '../storage/index.js';",
  "import type { X } from '../../services/storage/index.js';",
  "export * from '../storage/index.js';",
  "await import('../storage/index.js');",
])('the check catches %s', (source) => {
  expect(strayImports('services/proxy/index.ts', source)).toHaveLength(1);
});
