// Lets `npm start` and `npm test` work on a fresh clone: installs what is missing, then builds.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const installed = modified('node_modules/.package-lock.json') >= modified('package-lock.json');
const args = installed ? ['run', '--silent', 'build'] : ['ci', '--include=dev'];
if (!installed) console.error('Installing and building Apus. The first time takes a few minutes.');
process.exit(spawnSync('npm', args, { stdio: ['ignore', 2, 2] }).status ?? 1);
