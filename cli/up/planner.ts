// Reading settings takes libraries that the supervisor would carry for life, so this short-lived process does it.
import { nativeProblem } from '#codec';
import { explain } from '../errors.js';
import { readConfig, withFlags } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import { greeting } from './greeting.js';
import type { ServerLaunch } from './launches.js';
import { type Slot, slotsOf } from './layout.js';
import { prepare, type UpFlags } from './prepare.js';

export interface PlanRequest {
  root: string;
  flags: UpFlags;
  /** The store runs already, and only its slots are wanted. */
  running: boolean;
}

export interface Plan {
  slots: Slot[];
  server?: ServerLaunch;
  greeting?: string;
}

export type PlanReply = { plan: Plan } | { problem: string };

async function plan({ root, flags, running }: PlanRequest): Promise<Plan> {
  const dir = new StoreDir(root);
  if (running) return { slots: slotsOf(withFlags(await readConfig(dir), { nats: flags.nats })) };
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
