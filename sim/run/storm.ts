import { deferred } from '#runtime';
import { checkHealth } from './chores.js';
import type { Fault } from './faults/fault.js';
import { type FaultName, FAULTS } from './faults/index.js';
import type { Stage } from './stage.js';

const LONGEST_THINK_MS = 600;
/** Now and then a client waits long enough for heartbeats to be missed and for repair to start. */
const LULLS = 0.08;
/** A migration waits out caches for a quarter of a minute, and clients should meet each of its phases. */
const LULLS_WHILE_MIGRATING = 0.7;
/** A long fault would otherwise see hundreds of requests. */
const LULLS_IN_LONG_FAULTS = 0.7;
const HEALTH_CHECKS = 0.06;
const LONGEST_LULL_MS = 5000;
const LONGEST_FAULT_MS = 10_000;
const STEP_PATIENCE_MS = 800;
/** Where a fault waits: at any step, or at one of those around which a write or a repair is most fragile. */
const MOMENTS = [
  ...['any', 'any', 'any', 'sync', 'syncFolder', 'rename', 'rename', 'remove', 'read', 'sql'],
  ...['upload.data', 'upload.footer', 'upload.commit', 'upload.commit', 'object.delete', 'archive.read'],
];

/** Resolves between two steps of the store's work, so that faults land in the middle of things. */
function someStep(stage: Stage): Promise<void> {
  const { world, random } = stage;
  const moment = random.pick(MOMENTS);
  let left = random.scale(1, moment === 'any' ? 300 : moment.includes('.') ? 4 : 12);
  return new Promise((resolve) => {
    const strike = (focus: object[]): void => {
      for (const cancel of watching) cancel();
      stage.focus = focus;
      resolve();
    };
    const watching = [
      world.onDisk(({ op, device }) => {
        if ((moment === 'any' || moment === op) && --left === 0)
          strike([world.device(device), world.device(device).node]);
      }),
      world.onMessage((message) => {
        if ((moment === 'any' || (moment.includes('.') && message.has(moment))) && --left === 0)
          strike(world.processes.filter(({ name }) => name === message.from || name === message.to));
      }),
      world.scheduler.after(STEP_PATIENCE_MS, () => strike([])),
    ];
  });
}

/** Clients make their requests while faults come and go. It ends when all are answered and all is mended. */
export async function storm(stage: Stage, faults: readonly FaultName[]): Promise<void> {
  const { world, plan, random, workload, journal } = stage;
  const over = deferred();
  const mending: Promise<void>[] = [];
  const schedule = faults.map((name) => ({ name, step: random.between(1, plan.steps - 3) }));
  let longFaultsEnd = 0;
  const isInLongFault = (): boolean => world.scheduler.now < longFaultsEnd;

  const inflict = async (name: FaultName): Promise<void> => {
    await someStep(stage);
    const struck = (FAULTS[name] as Fault)(stage);
    if (!struck) return;
    journal.fault(name, struck.target);
    if (!struck.heal) return;
    const lasted = deferred();
    longFaultsEnd = Math.max(longFaultsEnd, world.scheduler.now + (struck.lastsMs ?? 0));
    world.scheduler.after(
      struck.lastsMs ?? random.scale(random.pick([5, 500]), LONGEST_FAULT_MS),
      lasted.resolve,
    );
    await Promise.race([lasted.promise, over.promise]);
    await struck.heal();
    journal.note(() => `mended ${name}: ${struck.target}`);
  };

  let taken = 0;
  const client = async (): Promise<void> => {
    while (taken < plan.steps || isInLongFault()) {
      const gateways = stage.gateways.filter(({ ready }) => ready);
      if (gateways.length > 0) {
        mending.push(
          ...schedule
            .filter(({ step }) => step === taken)
            .map(({ name }) => inflict(name).catch(stage.failed)),
        );
        taken++;
        await workload.step(gateways);
        if (random.chance(HEALTH_CHECKS)) await checkHealth(stage, random.pick(gateways));
      }
      const lulls = isInLongFault() ? LULLS_IN_LONG_FAULTS : LULLS;
      await world.sleep(
        random.chance(stage.policies.length > 1 ? LULLS_WHILE_MIGRATING : lulls)
          ? random.between(1000, LONGEST_LULL_MS)
          : random.scale(1, LONGEST_THINK_MS),
      );
    }
  };
  await Promise.all(Array.from({ length: plan.clients }, client));
  over.resolve();
  await Promise.all(mending);
}
