// Changes how many processes of a role `apus up` runs on this host.
import { hostname } from 'node:os';
import { tryLock } from '#disk';
import { sleep } from '#runtime';
import { UsageError } from '../errors.js';
import { readAccess } from '../nats/access.js';
import { changeConfig, readConfig } from './config.js';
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

async function belongsToUp(dir: StoreDir): Promise<boolean> {
  return !!(await readConfig(dir)).created || (await readAccess(dir))?.kind === 'own';
}

/** Succeeds only when `apus up` runs that many processes. */
export async function scaleRole(folder: string, role: string, count: number): Promise<void> {
  if (role === 'storage') {
    throw new UsageError(
      'A storage process owns its devices. Choose their number with `apus up --nodes`, or see `apus device add`.',
    );
  }
  if (role === 'proxy' && count === 0) throw new UsageError('A store needs at least one proxy.');
  const dir = new StoreDir(folder);
  if (!(await loadSettings(dir))) throw noStore(dir);
  const release = await tryLock(dir.lock('up'));
  release?.();
  const isRunning = !release;
  if (!isRunning && !(await belongsToUp(dir))) {
    throw new UsageError(
      `Nothing was started or stopped, because no \`apus up\` runs in ${dir.root}, and only that can scale. ` +
        `Start or stop \`apus run ${role}\` yourself, on the hosts that should have that role.`,
    );
  }
  await changeConfig(dir, (config) => ({ ...config, scale: { ...config.scale, [role]: count } }));
  if (!isRunning) {
    throw new UsageError(
      `Nothing was started or stopped, because no \`apus up\` runs in ${dir.root}. The count is kept for its next start.`,
    );
  }
  await withStore(folder, (session) => awaitCount(session, role, count));
}
