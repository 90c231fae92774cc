import { hostname } from 'node:os';
import { Argument, type Command } from 'commander';
import { tryLock } from '#disk';
import { MAX_PROCESSES, UsageError } from '#host';
import { roles } from '#host/run';
import { changeConfig, loadSettings, noStore, type StoreSession, StoreDir, withStore } from '#host/store';
import { sleep } from '#runtime';
import { plural } from '#tracing/words';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';

const PATIENCE_MS = 60_000;
const LOOK_MS = 100;

async function awaitCount({ context }: StoreSession, role: string, count: number): Promise<void> {
  const { clock, directory } = context;
  const running = (): number =>
    directory.members(role).filter(({ beat }) => beat.supervised && beat.host === hostname()).length;
  const deadline = clock.elapsed() + PATIENCE_MS;
  while (running() !== count) {
    if (clock.elapsed() > deadline)
      throw new UsageError(`${running()} of ${count} run so far. See the log of \`apus up\`.`);
    await sleep(clock, LOOK_MS);
  }
}

async function scale(role: string, count: number, options: DirOption): Promise<void> {
  if (role === 'storage') {
    throw new UsageError(
      'A storage process owns its devices. Choose their number with `apus up --nodes`, or see `apus device add`.',
    );
  }
  if (role === 'proxy' && count === 0) throw new UsageError('A store needs at least one proxy.');
  const dir = new StoreDir(options.dir);
  if (!(await loadSettings(dir))) throw noStore(dir);
  await changeConfig(dir, (config) => ({ ...config, scale: { ...config.scale, [role]: count } }));
  const processes = plural(count, `${role} process`, `${role} processes`);
  const release = await tryLock(dir.lock('up'));
  release?.();
  if (release) return console.log(`\`apus up\` will run ${processes} when it next starts.`);
  await withStore(options.dir, (session) => awaitCount(session, role, count));
  console.log(`\`apus up\` now runs ${processes}.`);
}

export function scaleCommand(): Command {
  return storeCommand('scale', 'set how many processes of a role `apus up` runs')
    .addArgument(new Argument('<role>', 'any but storage').choices(Object.keys(roles)))
    .argument('<count>', `0 to ${MAX_PROCESSES}`, wholeNumber(0, MAX_PROCESSES))
    .action(scale);
}
