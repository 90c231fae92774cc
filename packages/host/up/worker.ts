// The program of each actor process under `apus up`. It gets its slot in the environment.
import { exitStatusOf, explain } from '../errors.js';
import { crashOnBugs, nextSignal, serveUntil } from '../lifetime.js';
import { exitAfterLog, openLog, protectOutput } from '../log.js';
import { startActorProcess } from '../run/actor-process.js';
import { readConfig } from '../store/config.js';
import { awaitOwners } from '../store/connect.js';
import { StoreDir } from '../store/dir.js';
import type { Slot } from './layout.js';
import { guardEvents, watchServer } from './server-reports.js';

// Ctrl-C reaches every process of the terminal, but the supervisor decides the order of stopping.
process.on('SIGINT', () => {});

const slot = JSON.parse(process.env.APUS_SLOT ?? '') as Slot;
const dir = new StoreDir(process.env.APUS_DIR ?? '');
protectOutput(slot.name, 'parent');
const log = await openLog(slot.name);
crashOnBugs(log);

try {
  const ownServer = Boolean(process.env.APUS_OWN_SERVER);
  // Every store has this process. It watches from the start, since it cannot start on a server that is stuck.
  if (ownServer && slot.name === 'proxy-1') await watchServer(dir, slot.config);
  const guard = ownServer ? guardEvents() : undefined;
  const actors = await startActorProcess({ dir, ...slot, supervised: true }, log);
  actors.host.events.guard = guard;
  const stopping = nextSignal('SIGTERM');
  const { topology } = actors.context;
  const local = (await readConfig(dir)).devices
    .map(({ id }) => id)
    .filter((id) => topology.current.device(id));
  void awaitOwners(actors.context, local, Infinity).then(() => process.send?.('ready'));
  await serveUntil(actors, stopping);
} catch (error) {
  log.fatal(explain(error));
  await exitAfterLog(exitStatusOf(error));
}
