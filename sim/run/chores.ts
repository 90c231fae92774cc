import { type DeviceHealth, gatherHealth } from '#health';
import { isFault } from '#protocol';
import { nextStep } from '#ring';
import { auditStore } from '../../services/auditor/index.js';
import { fullPass } from '../../services/reconstructor/index.js';
import { type Configuration, configurationAfter } from '../layout.js';
import { Crashed } from '../process.js';
import type { Stage } from './stage.js';

export const LONGEST_RING_LAG_MS = 2000;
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

/** Each process hears of new rings in its own time. */
export function publish({ world, dice, topologies, outages }: Stage, configuration: Configuration): void {
  world.configuration = configuration;
  topologies.push(configuration.topology);
  const lagMs = dice.scale(5, LONGEST_RING_LAG_MS);
  outages.begin('leaving')(lagMs);
  for (const process of world.processes)
    world.scheduler.after(dice.between(1, lagMs), () => process.learn(configuration.topology));
}

export function isRebalancing({ world: { topology } }: Stage): boolean {
  return topology.ringKeys.some((key) => topology.previousRing(key));
}

/** Takes a ring change one step on, if the store says that all data is home. */
export async function advanceRings(stage: Stage): Promise<void> {
  const { world, journal } = stage;
  if (!isRebalancing(stage) || world.processes.some(({ topology }) => topology !== world.topology)) return;
  const { configuration } = world;
  const health = await unlessFailed(
    world.proxy.run(({ context }) => gatherHealth(context, world.tuning.current)),
  );
  const isBehind = ({ state, lacking, misplaced, listings }: DeviceHealth): boolean =>
    state !== 'up' || !!(lacking || misplaced || listings?.unfilled || listings?.misplaced);
  if (health && !health.home)
    journal.note(() => `${health.summary} ${JSON.stringify(health.devices.filter(isBehind))}`);
  if (!health?.home || world.configuration !== configuration) return;
  journal.note(() => 'all data is home: the rings take their next step');
  publish(
    stage,
    configurationAfter(configuration, 'next', (files) => nextStep(files, STEP_OPTIONS).files),
  );
}
