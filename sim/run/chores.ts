import { isFault } from '#protocol';
import { gatherHealth } from '#repair';
import { nextStep } from '#ring';
import { auditStore } from '../../services/auditor/index.js';
import { beginMigration } from '../../services/lifecycle/index.js';
import { fullPass } from '../../services/reconstructor/index.js';
import { type Configuration, configurationAfter } from '../layout.js';
import { Crashed } from '../process.js';
import { CONTAINER } from '../world.js';
import type { SimGateway } from './gateway.js';
import type { Stage } from './stage.js';

const LONGEST_RING_LAG_MS = 2000;
export const STEP_OPTIONS = { seed: 1, now: Date.UTC(2030, 0, 1) };

/** An operator's command may fail like any request. */
export async function unlessFailed<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (isFault(error) || error instanceof Crashed) return undefined;
    throw error;
  });
}

/** As `apus audit`. */
export function audit({ world }: Stage): Promise<unknown> {
  return unlessFailed(world.proxy.run(({ context, ...deps }) => auditStore(context, deps)));
}

/** As `apus repair`. */
export function repair({ world }: Stage): Promise<unknown> {
  return unlessFailed(
    world.proxy.run(async ({ context, catalog }) => {
      await fullPass(context, world.tuning.current);
      await Promise.all(
        world.topology.devices.map(({ id }) => unlessFailed(catalog.syncDevice(world.txn(), id))),
      );
    }),
  );
}

/** As `apus status`. If that says Healthy, the same proxy must read every object and write a new one. */
export async function checkHealth(stage: Stage, gateway: SimGateway): Promise<void> {
  const { world, plan, random, workload, outages, journal } = stage;
  const { reclaimSeconds } = world.tuning.current;
  const start = world.scheduler.now;
  const health = await unlessFailed(
    gateway.proxy.run(({ context }) => gatherHealth(context, { reclaimSeconds, probeAgeMs: 0 })),
  );
  if (!health) return;
  journal.note(() => `health via ${gateway.name}: ${health.summary}`);
  if (health.devices.some(({ fault }) => fault)) journal.checks.add('health: over a faulty disk');
  if (health.state !== 'healthy') return;
  const requests = await Promise.all(plan.names.map((name) => workload.get(gateway, name)));
  requests.push(await workload.put(gateway, random.pick(plan.names)));
  for (const request of requests) {
    request.calledHealthy = outages.wereSteady({ ...request, start });
    if (request.calledHealthy) journal.checks.add(`healthy: ${request.kind === 'get' ? 'read' : 'write'}`);
  }
}

export function passReclaimAge(stage: Stage): void {
  const { world, journal } = stage;
  journal.note(() => 'the reclaim age passes');
  stage.agedAt = world.scheduler.now;
  world.skip(2000 * world.tuning.current.reclaimSeconds);
}

/** Each process hears of new rings in its own time. */
export function publish({ world, random, topologies, outages }: Stage, configuration: Configuration): void {
  world.configuration = configuration;
  topologies.push(configuration.topology);
  const lagMs = random.scale(5, LONGEST_RING_LAG_MS);
  outages.begin('leaving')(lagMs);
  for (const process of world.processes)
    world.scheduler.after(random.between(1, lagMs), () => process.learn(configuration.topology));
}

export function takeRingStep(stage: Stage, version: number): void {
  const { configuration } = stage.world;
  if (configuration.topology.version !== version) return;
  publish(
    stage,
    configurationAfter(configuration, 'next', (files) => nextStep(files, STEP_OPTIONS).files),
  );
}

/** As `apus migrate --no-wait`, to the last of the stage's policies. */
export function migrate({ world, policies }: Stage): Promise<unknown> {
  return unlessFailed(
    world.proxy.run(({ context, catalog }) => beginMigration(context, catalog, CONTAINER, policies.at(-1)!)),
  );
}
