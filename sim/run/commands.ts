// What an operator or the passing of time does to a simulated store: audit, repair, status, migration and ring changes.
import { isFault } from '#protocol';
import { gatherHealth } from '#repair';
import { nextStep } from '#ring';
import { auditStore } from '../../services/auditor/index.js';
import { beginMigration } from '../../services/lifecycle/index.js';
import { fullPass } from '../../services/reconstructor/index.js';
import { type Configuration, configurationAfter } from '../layout.js';
import { Crashed } from '../process.js';
import { CONTAINER } from '../names.js';
import type { SimEndpoint } from './endpoint.js';
import type { Scenario } from './scenario.js';

const LONGEST_RING_LAG_MS = 2000;
export const STEP_OPTIONS = { seed: 1, now: Date.UTC(2030, 0, 1) };

/** An operator's command may fail like any request. */
export async function unlessFailed<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (isFault(error) || error instanceof Crashed) return undefined;
    throw error;
  });
}

/** Does what `apus audit` does. */
export function audit({ world }: Scenario): Promise<unknown> {
  return unlessFailed(world.proxy.run(({ context, ...deps }) => auditStore(context, deps)));
}

/** Does what `apus repair` does. */
export function repair({ world }: Scenario): Promise<unknown> {
  return unlessFailed(
    world.proxy.run(async ({ context, catalog }) => {
      await fullPass(context, world.tuning.current);
      await Promise.all(
        world.topology.devices.map(({ id }) => unlessFailed(catalog.syncDevice(world.txn(), id))),
      );
    }),
  );
}

/**
 * Asks for the health as `apus status` does. If that says Healthy, the same proxy must read every object and write a
 * new one.
 */
export async function checkHealth(scenario: Scenario, endpoint: SimEndpoint): Promise<void> {
  const { world, plan, random, workload, outages, journal } = scenario;
  const { reclaimSeconds } = world.tuning.current;
  const start = world.scheduler.now;
  const health = await unlessFailed(
    endpoint.proxy.run(({ context }) => gatherHealth(context, { reclaimSeconds, probeAgeMs: 0 })),
  );
  if (!health) return;
  journal.note(() => `health via ${endpoint.name}: ${health.summary}`);
  if (health.devices.some(({ fault }) => fault)) journal.checks.add('health: over a faulty disk');
  if (health.state !== 'healthy') return;
  const requests = await Promise.all(plan.names.map((name) => workload.get(endpoint, name)));
  requests.push(await workload.put(endpoint, random.pick(plan.names)));
  for (const request of requests) {
    request.calledHealthy = outages.wereSteady({ ...request, start });
    if (request.calledHealthy) journal.checks.add(`healthy: ${request.kind === 'get' ? 'read' : 'write'}`);
  }
}

export function passReclaimAge(scenario: Scenario): void {
  const { world, journal } = scenario;
  journal.note(() => 'the reclaim age passes');
  scenario.agedAt = world.scheduler.now;
  world.skip(2000 * world.tuning.current.reclaimSeconds);
}

/** Each process hears of new rings in its own time. */
export function publish(
  { world, random, topologies, outages }: Scenario,
  configuration: Configuration,
): void {
  world.configuration = configuration;
  topologies.push(configuration.topology);
  const lagMs = random.scale(5, LONGEST_RING_LAG_MS);
  outages.begin('leaving')(lagMs);
  for (const process of world.processes)
    world.scheduler.after(random.between(1, lagMs), () => process.learn(configuration.topology));
}

export function takeRingStep(scenario: Scenario, version: number): void {
  const { configuration } = scenario.world;
  if (configuration.topology.version !== version) return;
  publish(
    scenario,
    configurationAfter(configuration, 'next', (files) => nextStep(files, STEP_OPTIONS).files),
  );
}

/** Begins a migration to the last of the scenario's policies, as `apus migrate --no-wait` does. */
export function migrate({ world, policies }: Scenario): Promise<unknown> {
  return unlessFailed(
    world.proxy.run(({ context, gateway }) => beginMigration(context, gateway, CONTAINER, policies.at(-1)!)),
  );
}
