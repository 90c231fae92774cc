// Reading settings takes libraries that the supervisor would carry for life, so this short-lived process does it.
import { nativeProblem } from '#codec';
import { explain } from '../errors.js';
import { readConfig, withFlags } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import type { ServerLaunch } from '../supervisor/server-process.js';
import { greeting } from './greeting.js';
import { type Slot, slotsOf } from './layout.js';
import { planServer } from './own-server.js';
import { prepare, type UpFlags } from './prepare.js';

export interface PlanRequest {
  root: string;
  flags: UpFlags;
  /** The store runs already, perhaps with a server of its own on that port. */
  running?: { serverPort: number | undefined };
}

export interface ProcessLayout {
  slots: Slot[];
  server?: ServerLaunch;
  greeting?: string;
}

export type PlanReply = { plan: ProcessLayout } | { problem: string };

async function plan({ root, flags, running }: PlanRequest): Promise<ProcessLayout> {
  const dir = new StoreDir(root);
  if (running) {
    const config = withFlags(await readConfig(dir), { nats: flags.nats });
    const server = running.serverPort ? await planServer(dir, config, running.serverPort) : undefined;
    return { slots: slotsOf(config), server };
  }
  const { config, settings, server, madeUp } = await prepare(dir, flags);
  if (nativeProblem) console.error(`warning: the slower TypeScript codec is in use, as ${nativeProblem}`);
  return { slots: slotsOf(config), server, greeting: greeting(dir, config, settings, madeUp) };
}

process.once('message', (request: PlanRequest) => {
  const reply = (message: PlanReply): unknown => process.send?.(message, () => process.exit(0));
  plan(request).then(
    (plan) => reply({ plan }),
    (error: unknown) => reply({ problem: explain(error) }),
  );
});
