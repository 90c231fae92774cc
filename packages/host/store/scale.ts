// Changes how many processes of a role `apus up` runs on this host.
import { hostname } from 'node:os';
import { tryLock } from '#disk';
import { sleep } from '#runtime';
import { UsageError } from '../errors.js';
import { changeConfig } from './config.js';
import { StoreDir } from './dir.js';
import { loadSettings, noStore } from './local-settings.js';
import { type StoreSession, withStore } from './session.js';

const TIMEOUT_MS = 60_000;
const POLL_MS = 100;

async function awaitCount({ context }: StoreSession, role: string, count: number): Promise<void> {
  const { clock, directory } = context;
  const running = (): number =>
    directory.members(role).filter(({ beat }) => beat.supervised && beat.host === hostname()).length;
  const deadline = clock.elapsed() + TIMEOUT_MS;
  while (running() !== count) {
    if (clock.elapsed() > deadline)
      throw new UsageError(`${running()} of ${count} run so far. See the log of \`apus up\`.`);
    await sleep(clock, POLL_MS);
  }
}

/** Says whether `apus up` is running. If so, it runs that many processes by the time this returns. */
export async function scaleRole(folder: string, role: string, count: number): Promise<boolean> {
  if (role === 'storage') {
    throw new UsageError(
      'A storage process owns its devices. Choose their number with `apus up --nodes`, or see `apus device add`.',
    );
  }
  if (role === 'proxy' && count === 0) throw new UsageError('A store needs at least one proxy.');
  const dir = new StoreDir(folder);
  if (!(await loadSettings(dir))) throw noStore(dir);
  await changeConfig(dir, (config) => ({ ...config, scale: { ...config.scale, [role]: count } }));
  const release = await tryLock(dir.lock('up'));
  release?.();
  if (release) return false;
  await withStore(folder, (session) => awaitCount(session, role, count));
  return true;
}
