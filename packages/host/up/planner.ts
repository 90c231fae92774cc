// The program that prepares the store and plans the processes of `apus up`. Reading settings takes libraries that the
// supervisor would keep in memory for good, so this short-lived process does it.
import { nativeProblem } from '#codec';
import { explain } from '../errors.js';
import { keyringWarnings, keySourceOf } from '../keyring/index.js';
import { readConfig, withFlags } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import type { ServerLaunch } from '../supervisor/server-process.js';
import { banner } from './banner.js';
import { type WorkerSpec, workerSpecsOf } from './worker-specs.js';
import { planServer } from './own-server.js';
import { prepare, type UpFlags } from './prepare.js';

export interface PlanRequest {
  root: string;
  flags: UpFlags;
  /** The store runs already, perhaps with a server of its own on that port. */
  running?: { serverPort: number | undefined };
}

export interface ProcessLayout {
  specs: WorkerSpec[];
  server?: ServerLaunch;
  banner?: string;
}

export type PlanReply = { plan: ProcessLayout } | { problem: string };

async function plan({ root, flags, running }: PlanRequest): Promise<ProcessLayout> {
  const dir = new StoreDir(root);
  if (running) {
    const config = withFlags(await readConfig(dir), { nats: flags.nats });
    const server = running.serverPort ? await planServer(dir, config, running.serverPort) : undefined;
    return { specs: workerSpecsOf(config), server };
  }
  const { config, settings, server, generatedUser } = await prepare(dir, flags);
  if (nativeProblem) console.error(`warning: the slower TypeScript codec is in use, as ${nativeProblem}`);
  for (const warning of await keyringWarnings(keySourceOf(dir, config), settings.rootKeys))
    console.error(`warning: ${warning}`);
  return { specs: workerSpecsOf(config), server, banner: banner(dir, config, settings, generatedUser) };
}

process.once('message', (request: PlanRequest) => {
  const reply = (message: PlanReply): unknown => process.send?.(message, () => process.exit(0));
  plan(request).then(
    (plan) => reply({ plan }),
    (error: unknown) => reply({ problem: explain(error) }),
  );
});
