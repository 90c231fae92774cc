import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { homedir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { UsageError } from '../errors.js';

const PROGRAM = 'nats-server';
const SYSTEM_FOLDERS = ['/usr/sbin', '/usr/local/sbin'];
const FETCH_TIMEOUT_MS = 180_000;

function isProgram(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.X_OK);
    return fs.statSync(file).isFile();
  } catch {
    return false;
  }
}

const programIn = (folders: readonly string[], name = PROGRAM): string | undefined =>
  folders.map((folder) => path.resolve(folder, name)).find(isProgram);

/** Unpacks Debian's package into `cache`. Nothing here needs root, and apt checks the signatures. */
async function fetchPackage(cache: string, env: NodeJS.ProcessEnv): Promise<void> {
  fs.mkdirSync(cache, { recursive: true });
  const work = fs.mkdtempSync(path.join(cache, 'fetch-'));
  const run = (program: string, ...args: string[]): Promise<unknown> =>
    promisify(execFile)(program, args, { cwd: work, env, timeout: FETCH_TIMEOUT_MS });
  try {
    await run('apt-get', 'download', PROGRAM).catch(async () => {
      // The system's package lists are missing or stale, so use lists of our own.
      fs.mkdirSync(path.join(work, 'lists', 'partial'), { recursive: true });
      const own = ['-o', `Dir::State::Lists=${work}/lists`, '-o', `Dir::Cache=${work}`];
      await run('apt-get', ...own, 'update');
      await run('apt-get', ...own, 'download', PROGRAM);
    });
    const archive = fs.readdirSync(work).find((name) => name.endsWith('.deb'));
    await run('dpkg-deb', '--extract', `./${archive}`, 'root');
    const program = programIn([`${work}/root/usr/sbin`, `${work}/root/usr/bin`]);
    if (!program) throw new Error('the package holds no such program');
    fs.renameSync(program, path.join(cache, PROGRAM));
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}

/** The path of a nats-server: the one named by APUS_NATS_SERVER, an installed one, or Debian's, fetched once. */
export async function findNatsServer(
  env: NodeJS.ProcessEnv = process.env,
  systemFolders: readonly string[] = SYSTEM_FOLDERS,
): Promise<string> {
  const onPath = (env.PATH ?? '').split(path.delimiter).filter(Boolean);
  if (env.APUS_NATS_SERVER) {
    const named = programIn(env.APUS_NATS_SERVER.includes('/') ? ['.'] : onPath, env.APUS_NATS_SERVER);
    if (named) return named;
    throw new UsageError(`APUS_NATS_SERVER is ${env.APUS_NATS_SERVER}, which is not a program.`);
  }
  const cache = path.resolve(env.XDG_CACHE_HOME || path.join(homedir(), '.cache'), 'apus');
  const found = programIn([...onPath, ...systemFolders, cache]);
  if (found) return found;
  try {
    console.error(`No ${PROGRAM} is installed. Fetching Debian's package into ${cache}.`);
    await fetchPackage(cache, env);
    return path.join(cache, PROGRAM);
  } catch (error) {
    const reason = String(error).trim().split('\n').at(-1);
    throw new UsageError(
      `Apus needs ${PROGRAM} 2.9 or later, and could not fetch it (${reason}).\n` +
        'Install it with `sudo apt-get install nats-server` or `brew install nats-server`, ' +
        'name the program in APUS_NATS_SERVER, or use a running server with --nats URL.',
      { cause: error },
    );
  }
}
