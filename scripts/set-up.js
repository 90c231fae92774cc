// Lets `npm start` and `npm test` work on a fresh clone: installs what is missing, then builds.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

function npm(...args) {
  const { status } = spawnSync('npm', args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const packagesIn = (file) => (fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')).packages : {});

function isInstalled() {
  // A store needs SQLite, although npm treats it as optional and leaves it out if its build fails.
  if (!fs.existsSync('node_modules/better-sqlite3')) return false;
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    ([name, { version, optional }]) => name === '' || optional || installed[name]?.version === version,
  );
}

/** False after --ignore-scripts, or a change of Node's version. */
const sqliteLoads = () =>
  spawnSync(process.execPath, ['-e', "require('better-sqlite3')(':memory:')"]).status === 0;

function newestIn(folder, pattern) {
  const names = fs.existsSync(folder) ? fs.readdirSync(folder).filter((name) => pattern.test(name)) : [];
  return Math.max(0, ...names.map((name) => fs.statSync(path.join(folder, name)).mtimeMs));
}

const addonIsStale = (name) =>
  newestIn(`packages/${name}/native`, /./) > newestIn(`packages/${name}/build/Release`, /\.node$/);

if (isInstalled()) {
  if (!sqliteLoads()) npm('rebuild', 'better-sqlite3');
  if (fs.readdirSync('packages').some(addonIsStale)) npm('run', '--silent', 'install');
  npm('run', '--silent', 'build');
} else {
  console.error('Installing and building Apus. The first time takes a few minutes.');
  npm('ci', '--include=dev');
}
