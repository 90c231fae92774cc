// The first phase of a seed: clients make requests while faults are injected between two steps of the store's work.
import { deferred } from '#runtime';
import { checkHealth } from './commands.js';
import type { SimEndpoint } from './endpoint.js';
import type { Fault } from './faults/fault.js';
import { type FaultName, FAULTS } from './faults/index.js';
import type { Scenario } from './scenario.js';

const LONGEST_THINK_MS = 600;
/** Now and then a client waits long enough for heartbeats to be missed and for repair to start. */
const PAUSE_CHANCE = 0.08;
/** A migration waits out caches for a quarter of a minute, and clients should meet each of its phases. */
const PAUSE_CHANCE_WHILE_MIGRATING = 0.7;
/** A long fault would otherwise see hundreds of requests. */
const PAUSE_CHANCE_IN_LONG_FAULTS = 0.7;
const HEALTH_CHECK_CHANCE = 0.06;
const LONGEST_PAUSE_MS = 5000;
const LONGEST_FAULT_MS = 10_000;
const STEP_TIMEOUT_MS = 800;
/** Where a fault waits: at any step, or at one of those around which a write or a repair is most fragile. */
const MOMENTS = [
  ...['any', 'any', 'any', 'sync', 'syncFolder', 'rename', 'rename', 'remove', 'read', 'sql'],
  ...['upload.data', 'upload.footer', 'upload.commit', 'upload.commit', 'object.delete', 'archive.read'],
];
/** A small PUT makes these calls in place of those. */
const BATCHED: Record<string, string> = { 'upload.footer': 'batch.store', 'upload.commit': 'batch.commit' };

/** Resolves between two steps of the store's work, so that faults land in the middle of things. */
function someStep(scenario: Scenario): Promise<void> {
  const { world, random } = scenario;
  const moment = random.pick(MOMENTS);
  let left = random.scale(1, moment === 'any' ? 300 : moment.includes('.') ? 4 : 12);
  return new Promise((resolve) => {
    const strike = (preferredVictims: object[]): void => {
      for (const cancel of watching) cancel();
      scenario.preferredVictims = preferredVictims;
      resolve();
    };
    const watching = [
      world.onDisk(({ op, device }) => {
        if ((moment === 'any' || moment === op) && --left === 0)
          strike([world.device(device), world.device(device).node]);
      }),
      world.onMessage((message) => {
        if (
          (moment === 'any' ||
            (moment.includes('.') && (message.has(moment) || message.has(BATCHED[moment] ?? moment)))) &&
          --left === 0
        )
          strike(world.processes.filter(({ name }) => name === message.from || name === message.to));
      }),
      world.scheduler.after(STEP_TIMEOUT_MS, () => strike([])),
    ];
  });
}

/** Clients make their requests while faults come and go. It ends when all are answered and all is mended. */
export async function runFaultPhase(
  scenario: Scenario,
  faults: readonly FaultName[],
  clients: { step(endpoints: readonly SimEndpoint[]): Promise<unknown> } = scenario.workload,
): Promise<void> {
  const { world, plan, random, journal } = scenario;
  const over = deferred();
  const healing: Promise<void>[] = [];
  const schedule = faults.map((name) => ({ name, step: random.between(1, plan.steps - 3) }));
  let longFaultsEnd = 0;
  const isInLongFault = (): boolean => world.scheduler.now < longFaultsEnd;

  const inject = async (name: FaultName): Promise<void> => {
    await someStep(scenario);
    const injected = (FAULTS[name] as Fault)(scenario);
    if (!injected) return;
    journal.fault(name, injected.target);
    if (!injected.heal) return;
    const lasted = deferred();
    longFaultsEnd = Math.max(longFaultsEnd, world.scheduler.now + (injected.lastsMs ?? 0));
    world.scheduler.after(
      injected.lastsMs ?? random.scale(random.pick([5, 500]), LONGEST_FAULT_MS),
      lasted.resolve,
    );
    await Promise.race([lasted.promise, over.promise]);
    await injected.heal();
    journal.note(() => `mended ${name}: ${injected.target}`);
  };

  let taken = 0;
  const client = async (): Promise<void> => {
    while (taken < plan.steps || isInLongFault()) {
      const endpoints = scenario.endpoints.filter(({ ready }) => ready);
      if (endpoints.length > 0) {
        healing.push(
          ...schedule
            .filter(({ step }) => step === taken)
            .map(({ name }) => inject(name).catch(scenario.failed)),
        );
        taken++;
        await clients.step(endpoints);
        // The requests that follow a health check are those of a plain bucket.
        if (!plan.versions && random.chance(HEALTH_CHECK_CHANCE))
          await checkHealth(scenario, random.pick(endpoints));
      }
      const pauseChance = isInLongFault() ? PAUSE_CHANCE_IN_LONG_FAULTS : PAUSE_CHANCE;
      await world.sleep(
        random.chance(scenario.policies.length > 1 ? PAUSE_CHANCE_WHILE_MIGRATING : pauseChance)
          ? random.between(1000, LONGEST_PAUSE_MS)
          : random.scale(1, LONGEST_THINK_MS),
      );
    }
  };
  await Promise.all(Array.from({ length: plan.clients }, client));
  over.resolve();
  await Promise.all(healing);
}
