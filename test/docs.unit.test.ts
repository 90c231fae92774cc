// Keeps the docs navigable: their links lead somewhere, and the paths that docs and source give for each other exist.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const SOURCE_FOLDERS = ['bench', 'cli', 'packages', 'scripts', 'services', 'sim', 'test', 'tools'];

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (file: string) => fs.readFileSync(path.join(root, file), 'utf8');
const exists = (file: string) => fs.existsSync(path.join(root, file));
const captures = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match[1]!);

const filesUnder = (folder: string, pattern: RegExp) =>
  fs
    .readdirSync(path.join(root, folder), { recursive: true, encoding: 'utf8' })
    .map((file) => `${folder}/${file}`)
    .filter((file) => pattern.test(file) && !file.includes('/build/'));

const docs = filesUnder('docs', /\.\w+$/);
const pages = ['README.md', 'CONTRIBUTING.md', ...docs].filter(
  (file) => file.endsWith('.md') && exists(file),
);

/** Code blocks are left out, because a shell comment looks like a heading. */
const proseOf = (page: string) => read(page).replace(/^ *```[^]*?^ *```/gm, '');

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page: string) {
  const slugs = captures(proseOf(page), /^#+ (.+)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, at) => {
    const repeats = slugs.slice(0, at).filter((earlier) => earlier === slug).length;
    return repeats > 0 ? `${slug}-${repeats}` : slug;
  });
}

/** A page's relative links, as `FILE` or `FILE#ANCHOR` from the top of the repository. */
const linksOf = (page: string) =>
  captures(proseOf(page), /\]\(([^)\s]+)\)/g)
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => (link.startsWith('#') ? page + link : path.posix.join(page, '..', link)));

function resolves(target: string) {
  const [file, anchor] = target.split('#');
  return exists(file!) && (anchor === undefined || anchorsOf(file!).includes(anchor));
}

/** Also fails if the files name no target at all, which would mean that the search for them is broken. */
function expectToResolve(files: string[], targetsOf: (file: string) => string[]) {
  const references = files.flatMap((file) => targetsOf(file).map((target) => ({ file, target })));
  expect(references).not.toEqual([]);
  expect(references.filter(({ target }) => !resolves(target))).toEqual([]);
}

test('every relative link and anchor resolves', () => {
  expectToResolve(pages, linksOf);
});

test('every page and picture can be reached from the README', () => {
  const reached = new Set(['README.md']);
  // A loop over a set also visits what is added on the way.
  for (const file of reached) {
    if (pages.includes(file)) for (const link of linksOf(file)) reached.add(link.split('#')[0]!);
  }
  expect([...new Set([...pages, ...docs])].filter((file) => !reached.has(file))).toEqual([]);
});

test('every source path that a page names exists', () => {
  const sourcePath = new RegExp(`\`((?:${[...SOURCE_FOLDERS, 'docs', '\\.ci'].join('|')})/[\\w./-]*)\``, 'g');
  expectToResolve(pages, (page) => captures(proseOf(page), sourcePath));
});

test('every built script that a page runs has a source file', () => {
  expectToResolve(pages, (page) =>
    captures(read(page), /\bdist\/([\w/-]+)\.js\b/g).map((name) => `${name}.ts`),
  );
});

test('every page and anchor that the source cites exists', () => {
  const sources = SOURCE_FOLDERS.flatMap((folder) => filesUnder(folder, /\.(tsx?|js|cc|h|sh|py)$/));
  expectToResolve([...sources, 'docs/alerts.yml'], (file) =>
    captures(read(file), /\b(docs\/[\w/-]+\.md(?:#[\w-]+)?)/g),
  );
});
