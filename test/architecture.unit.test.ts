// Holds the source to the layout in docs/internals/architecture.md: who may import whom, no cycles, and one meaning for each name.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (file: string) => fs.readFileSync(path.join(root, file), 'utf8');
const entries: Record<string, string> = JSON.parse(read('package.json')).imports;

const sourcesUnder = (...folders: string[]) =>
  folders.flatMap((folder) =>
    fs
      .readdirSync(path.join(root, folder), { recursive: true, encoding: 'utf8' })
      .filter((file) => /\.tsx?$/.test(file) && !file.includes('/build/'))
      .map((file) => `${folder}/${file}`),
  );
const product = sourcesUnder('cli', 'packages', 'services', 'tools');

/** `services/proxy` for a file in it. */
const ownerOf = (file: string) => (file.startsWith('cli/') ? 'cli' : file.split('/').slice(0, 2).join('/'));

/** Static, dynamic and type imports alike, each with the source file that it leads to. */
function importsOf(file: string, source = read(file)) {
  return ts.preProcessFile(source, true, true).importedFiles.flatMap(({ fileName }) => {
    const isNamed = fileName.startsWith('#');
    if (!isNamed && !fileName.startsWith('.')) return [];
    const built = isNamed
      ? path.posix.relative('dist', entries[fileName]!)
      : path.posix.join(file, '..', fileName);
    const target = built.replace(/\.js$/, '.ts');
    return { isNamed, target: product.includes(`${target}x`) ? `${target}x` : target };
  });
}

function isAllowed(file: string, { isNamed, target }: { isNamed: boolean; target: string }) {
  const [from, to] = [ownerOf(file), ownerOf(target)];
  if (from === to) return true;
  const wiresServices = from === 'cli' || from === 'packages/host' || from.startsWith('tools/');
  if (to.startsWith('packages/')) return isNamed && (to !== 'packages/host' || wiresServices);
  if (target !== `${to}/index.ts`) return false;
  return to.startsWith('services/') ? wiresServices : from === 'cli';
}

const forbiddenImports = (file: string, source?: string) =>
  importsOf(file, source)
    .filter((one) => !isAllowed(file, one))
    .map(({ target }) => `${file} imports ${target}`);

/** One cycle for each edge that closes one. */
function cyclesIn(graph: Map<string, string[]>) {
  const cycles: string[] = [];
  const done = new Set<string>();
  const visit = (node: string, trail: string[]) => {
    if (trail.includes(node)) cycles.push([...trail.slice(trail.indexOf(node)), node].join(' > '));
    if (trail.includes(node) || done.has(node)) return;
    for (const next of new Set(graph.get(node))) visit(next, [...trail, node]);
    done.add(node);
  };
  for (const node of graph.keys()) visit(node, []);
  return cycles;
}

const fileGraph = new Map(product.map((file) => [file, importsOf(file).map(({ target }) => target)]));

test('packages are imported by name, and services and tools by their index, from above', () => {
  expect(product.length).toBeGreaterThan(300);
  expect(product.flatMap((file) => forbiddenImports(file))).toEqual([]);
});

test('no name leads to a service', () => {
  expect(Object.values(entries).filter((target) => !target.startsWith('./dist/packages/'))).toEqual([]);
});

test('no package imports itself by way of others', () => {
  const graph = new Map<string, string[]>();
  for (const [file, targets] of fileGraph) {
    const others = targets.map(ownerOf).filter((owner) => owner !== ownerOf(file));
    graph.set(ownerOf(file), [...(graph.get(ownerOf(file)) ?? []), ...others]);
  }
  expect(cyclesIn(graph)).toEqual([]);
});

test('no file imports itself by way of others, not even for a type', () => {
  const simulator = sourcesUnder('sim').map((file) => [file, importsOf(file).map(({ target }) => target)]);
  expect(cyclesIn(new Map([...fileGraph, ...simulator]))).toEqual([]);
});

test('no exported class or interface has the name of another', () => {
  const names = [...product, ...sourcesUnder('sim', 'bench')].flatMap((file) =>
    Array.from(read(file).matchAll(/^export (?:abstract class|class|interface) (\w+)/gm), ([, name]) => name),
  );
  expect(names.length).toBeGreaterThan(300);
  expect(names.filter((name, at) => names.indexOf(name) !== at)).toEqual([]);
});

test.each([
  ['services/proxy/index.ts', "import { x } from '../storage/index.js';"],
  ['services/proxy/index.ts', "import type { X } from '../../services/storage/index.js';"],
  ['services/proxy/index.ts', "export * from '../storage/index.js';"],
  ['services/proxy/index.ts', "await import('../storage/index.js');"],
  ['services/proxy/index.ts', "import { x } from '#host';"],
  ['packages/ring/ring.ts', "import { x } from '../codec/index.js';"],
  ['cli/main.ts', "import { x } from '../services/proxy/http/server.js';"],
  ['tools/adopt/adopt.ts', "import { x } from '../../cli/options.js';"],
])('the check catches, in %s, %s', (file, source) => {
  expect(forbiddenImports(file, source)).toHaveLength(1);
});

/** What would let a service read, change or delete objects and containers without the gateway's decision. */
const PAST_THE_GATEWAY = [
  'ObjectStore',
  'openObjectStore',
  'writeUpdate',
  'object.delete',
  'Catalog',
  'CatalogAdmin',
  'connectCatalog',
];
/** What only background jobs may use: the store's own rights, and calls to devices. */
const FOR_JOBS = ['storeCaller', 'callDevice', 'runWrite'];
const BEHIND_THE_GATEWAY: Record<string, string[]> = {
  'services/proxy': [...PAST_THE_GATEWAY, ...FOR_JOBS],
  'services/console': [...PAST_THE_GATEWAY, ...FOR_JOBS],
  'services/lifecycle': PAST_THE_GATEWAY,
  'packages/restore': [...PAST_THE_GATEWAY, ...FOR_JOBS],
};

/** The identifiers and strings of a file, without its comments. */
function wordsIn(file: string, source = read(file)) {
  const words = new Set<string>();
  const visit = (node: ts.Node): void => {
    if (ts.isIdentifier(node) || ts.isStringLiteral(node)) words.add(node.text);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, source, ts.ScriptTarget.Latest));
  return words;
}

function bypassesIn(file: string, source?: string) {
  const forbidden = BEHIND_THE_GATEWAY[ownerOf(file)];
  if (!forbidden) return [];
  const words = wordsIn(file, source);
  return forbidden.filter((word) => words.has(word)).map((word) => `${file} uses ${word}`);
}

test('front ends, the console and the lifecycle service go through the gateway', () => {
  expect(product.flatMap((file) => bypassesIn(file))).toEqual([]);
  // A name that no package has any more would forbid nothing.
  const known = new Set(sourcesUnder('packages').flatMap((file) => [...wordsIn(file)]));
  expect([...PAST_THE_GATEWAY, ...FOR_JOBS].filter((word) => !known.has(word))).toEqual([]);
});

test.each([
  [/objects\.put\(/, 'packages/gateway/put.ts'],
  [/objects\.delete\(|writeUpdate\(|'object\.delete'/, 'packages/gateway/delete.ts'],
])('in the gateway, %s is only in %s', (call, file) => {
  expect(sourcesUnder('packages/gateway').filter((each) => call.test(read(each)))).toEqual([file]);
});

test.each([
  ['services/proxy/index.ts', "import type { ObjectStore } from '#objects';"],
  ['services/console/app.ts', 'gateway.storeCaller(txn);'],
  ['services/lifecycle/expiry.ts', "context.callDevice(device, 'object.delete', request);"],
])('the check of the gateway catches, in %s, %s', (file, source) => {
  expect(bypassesIn(file, source)).toHaveLength(1);
});

test('the check catches a cycle', () => {
  expect(cyclesIn(new Map(Object.entries({ a: ['b'], b: ['c'], c: ['b'] })))).toEqual(['b > c > b']);
});

const BACKENDS = 'services/storage/backends/';
const layoutNames = Array.from(
  read('packages/archive/layout.ts').matchAll(/^export \w+ (\w+)/gm),
  ([, name]) => name!,
);
/** These keep a device's own state in files, or hand the disk to what does, and may use the names given. */
const keepersOfDeviceState: Record<string, string[]> = {
  'services/storage/storage-device.ts': [`${BACKENDS}index.ts`],
  'services/storage/settings-copies.ts': ['disk'],
  'services/storage/temp-folder.ts': ['disk'],
  'services/storage/tombstone-reserve.ts': ['disk'],
  'services/storage/audit/bookmarks.ts': ['disk'],
  'services/storage/repair/reclaim-record.ts': ['disk'],
  'services/storage/repair/digest-files.ts': ['disk', 'partitionFolder', 'policyFolder'],
};

/** How a file gets past the backend interface: by the disk, by the names of folders and files, or by a backend's code. */
function waysPastBackend(file: string, source = read(file)) {
  const used = new Set(importsOf(file, source).map(({ target }) => target));
  const visit = (node: ts.Node) => {
    if (ts.isIdentifier(node)) used.add(node.text);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, source, ts.ScriptTarget.Latest));
  return [...used]
    .filter((name) => name === 'disk' || layoutNames.includes(name) || name.startsWith(BACKENDS))
    .filter((name) => !keepersOfDeviceState[file]?.includes(name))
    .map((name) => `${file} uses ${name}`);
}

test("objects' paths stay below the storage backend's interface", () => {
  const above = sourcesUnder('services/storage').filter((file) => !file.startsWith(BACKENDS));
  expect(above.length).toBeGreaterThan(20);
  expect(above.flatMap((file) => waysPastBackend(file))).toEqual([]);
});

test.each([
  "import { objectFolder } from '#archive';",
  'await device.localDevice.disk.stat(path);',
  "import { pathIn } from './backends/files/entries.js';",
])('the check catches, above the backend, %s', (source) => {
  expect(waysPastBackend('services/storage/reader.ts', source)).toHaveLength(1);
});
