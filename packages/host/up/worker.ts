// The program of each actor process under `apus up`. It gets its WorkerSpec in the environment.
import { exitStatusOf, explain } from '../errors.js';
import { serveHealth } from '../healthcheck/serve.js';
import { crashOnBugs, nextSignal, serveUntil } from '../lifetime.js';
import { exitAfterLog, openLog, protectOutput } from '../log.js';
import { startActorProcess } from '../run/actor-process.js';
import { readConfig } from '../store/config.js';
import { awaitOwners } from '../store/connect.js';
import { StoreDir } from '../store/dir.js';
import type { WorkerSpec } from './worker-specs.js';
import { guardEvents, watchServer } from './server-reports.js';

// Ctrl-C reaches every process of the terminal, but the supervisor decides the order of stopping.
process.on('SIGINT', () => {});

const spec = JSON.parse(process.env.APUS_WORKER ?? '') as WorkerSpec;
const dir = new StoreDir(process.env.APUS_DIR ?? '');
protectOutput(spec.name, 'parent');
const log = await openLog(spec.name);
crashOnBugs(log);

try {
  const ownServer = Boolean(process.env.APUS_OWN_SERVER);
  // Every store has the process proxy-1. It watches the server first, since its own start would hang on a server that
  // is stuck.
  if (ownServer && spec.name === 'proxy-1') await watchServer(dir, spec.config);
  const guard = ownServer ? guardEvents() : undefined;
  const actors = await startActorProcess({ dir, ...spec, supervised: true }, log);
  actors.host.events.guard = guard;
  const stopping = nextSignal('SIGTERM');
  // The proxy answers for all of `up`, since it is ready only while NATS and storage work.
  if (spec.name === 'proxy-1') await serveHealth(actors.host);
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
