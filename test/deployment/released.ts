// Builds the first release from the checkout's history, in about a second. It is only transpiled, and it uses this
// checkout's node_modules. Its native addons and the console's pages are left out: it runs without them.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const COMMIT = 'e2b374fe025e9f789f83bd5c0ec80f6ea048018d';
const SOURCE_FOLDERS = ['cli', 'packages', 'services'];
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
/** Inside the checkout, so that Node finds its node_modules. */
const FOLDER = path.join(CHECKOUT, 'dist/released', COMMIT);

/** Why the release cannot be built here, if it cannot. */
export const releaseProblem =
  spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: CHECKOUT }).status === 0
    ? undefined
    : `Commit ${COMMIT} is not in this checkout's history. In a shallow clone, run \`git fetch --unshallow\`.`;

function dependenciesIn(folder: string) {
  const manifest = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'));
  return Object.entries({ ...manifest.dependencies, ...manifest.optionalDependencies });
}

function build(folder: string) {
  const files = [...SOURCE_FOLDERS, 'package.json', 'tsconfig.json'];
  const input = execFileSync('git', ['archive', COMMIT, ...files], { cwd: CHECKOUT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x', '-C', folder], { input });
  const majorOf = ([name, range]) => `${name}@${range.match(/\d+/)}`;
  const installed = dependenciesIn(CHECKOUT).map(majorOf);
  const missing = dependenciesIn(folder)
    .map(majorOf)
    .filter((one) => !installed.includes(one));
  if (missing.length > 0)
    throw new Error(`The release needs ${missing.join(', ')}, which this checkout lacks.`);
  buildSync({
    absWorkingDir: folder,
    entryPoints: SOURCE_FOLDERS.map((name) => `${name}/**/*.ts`),
    outbase: '.',
    outdir: 'dist',
    format: 'esm',
    target: 'es2023',
    logLevel: 'error',
  });
}

/** The release's `apus` program. A build is kept for later runs, and is moved into place only when it is whole. */
export function releasedApus() {
  if (!fs.existsSync(FOLDER)) {
    fs.mkdirSync(path.dirname(FOLDER), { recursive: true });
    const draft = fs.mkdtempSync(`${FOLDER}-`);
    build(draft);
    fs.renameSync(draft, FOLDER);
  }
  return path.join(FOLDER, 'dist/cli/main.js');
}
