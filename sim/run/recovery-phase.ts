// The second phase of a seed. With all faults healed, repair must put the store in order. It must then survive the loss
// of m devices, reclaim its tombstones, and fall quiet.
import { hasWriteQuorum, toleratedLosses } from '../check/tolerance.js';
import { DEFECT_NAMES } from '../parts/defects.js';
import { checkHealth, passReclaimAge, repair } from './commands.js';
import { breakDisks, unrelatedTo } from './faults/defects.js';
import { rotCopy } from './faults/rot.js';
import type { LifecycleRun } from './lifecycle/index.js';
import type { Scenario } from './scenario.js';
import { awaitMoves, awaitQuiet, converge, expireUploads, mendDisks, putBackStaleDisk } from './settling.js';

async function readEverything({ workload, plan, endpoints, random }: Scenario): Promise<void> {
  for (const name of plan.names) await workload.get(random.pick(endpoints), name);
  await workload.list(random.pick(endpoints));
}

/** The names that the last read found. */
function liveNames({ workload }: Scenario): string[] {
  const reads = workload.requests.filter(({ kind }) => kind === 'get');
  const latest = new Map(reads.map((read) => [read.name, read]));
  return [...latest.values()].filter(({ saw }) => saw).map(({ name }) => name);
}

/** Any m devices go, in any way. What was there is read at once, and later writes go to the handoffs. */
async function loseDevices(scenario: Scenario): Promise<void> {
  const { world, random, workload, endpoints, journal } = scenario;
  const live = liveNames(scenario);
  if (live.length === 0) return;
  const name = random.pick(live);
  const placement = world.placement(name, scenario.policies.at(-1));
  const gone = random
    .shuffled(placement.primaries)
    .slice(0, toleratedLosses(placement))
    .map(({ id }) => id);
  const victims = gone.map((id) => world.device(id));
  const failures = breakDisks(
    scenario,
    victims,
    random.chance(0.5) ? [random.pick(DEFECT_NAMES)] : DEFECT_NAMES,
  );
  journal.fault('m devices lost', failures.target);
  for (const each of live) await workload.get(random.pick(endpoints), each);
  // A store that has lost a device from its rings may have no handoff left.
  if (hasWriteQuorum(placement, new Set(gone)) && random.chance(0.8)) {
    await world.sleep(failures.noticeMs);
    await workload.put(random.pick(endpoints), name);
    await workload.get(random.pick(endpoints), name);
    if (random.chance(0.5)) await workload.delete(random.pick(endpoints), name);
  }
  await mendDisks(scenario, failures);
}

/**
 * Rots the data of m archives, and reads the object. In the fault phase, an overwrite or an audit nearly always comes
 * before a read of rot.
 */
async function rotAndRead(scenario: Scenario): Promise<void> {
  const { world, random, workload, endpoints, journal } = scenario;
  for (const name of liveNames(scenario)) {
    const { copies, floor } = scenario.onDisks(name, 'entries');
    const archives = copies.filter(({ file }) => file.kind === 'archive' && file.version === floor);
    const victims = random
      .shuffled(archives)
      .slice(0, toleratedLosses(world.placement(name, scenario.policies.at(-1))));
    for (const copy of victims) rotCopy(scenario, copy, (bytes) => void (bytes[0]! ^= 1));
    journal.fault('m archives rotten', `${name} on ${victims.map(({ medium }) => medium.serial).join(' ')}`);
    await workload.get(random.pick(endpoints), name);
  }
}

/**
 * Breaks any number of disks in a fully repaired store, so that only the devices' own state can tell the health check
 * of it.
 */
async function checkHealthOfBrokenDisks(scenario: Scenario): Promise<void> {
  const { world, random, endpoints, journal } = scenario;
  const victims = random.shuffled(world.devices.filter(({ id }) => world.topology.device(id)));
  const failures = breakDisks(scenario, victims.slice(random.between(0, victims.length - 1)), [
    random.pick(DEFECT_NAMES),
  ]);
  journal.fault('disks broken at rest', failures.target);
  await checkHealth(scenario, random.pick(endpoints));
  await mendDisks(scenario, failures);
}

/** An object is deleted and its tombstones are reclaimed, all while an unrelated device is dead. */
async function reclaimWithoutDevice(scenario: Scenario): Promise<void> {
  const { random, plan, workload, endpoints, journal } = scenario;
  const name = random.pick(plan.names);
  const victims = random.shuffled(unrelatedTo(scenario, name)).slice(0, 1);
  if (victims.length === 0) return;
  const failures = breakDisks(scenario, victims, ['disk pulled']);
  journal.fault('reclaim without a device', failures.target);
  await workload.delete(random.pick(endpoints), name);
  passReclaimAge(scenario);
  await repair(scenario);
  await workload.get(random.pick(endpoints), name);
  await mendDisks(scenario, failures);
}

/** Once the faults have stopped: repair, reads that must all succeed, and a store that comes to rest. */
export async function runRecoveryPhase(scenario: Scenario, lifecycle?: LifecycleRun): Promise<void> {
  const { workload, journal, random } = scenario;
  journal.note(() => 'the faults have stopped');
  await expireUploads(scenario);
  if (!(await awaitMoves(scenario)) || !(await converge(scenario, false))) return;
  workload.settled = true;
  await readEverything(scenario);
  if (await lifecycle?.uploads.resume()) {
    // A new object has not reached its slower devices yet, and the checks below take m devices away.
    if (!(await converge(scenario, false))) return;
    await readEverything(scenario);
  }
  const question = random.weighted({ overBrokenDisks: 1, asItIs: 1, none: 2 });
  if (question === 'overBrokenDisks') await checkHealthOfBrokenDisks(scenario);
  if (question === 'asItIs') await checkHealth(scenario, random.pick(scenario.endpoints));
  const loss = random.weighted({ primaries: 2, unrelated: 1, rot: 1 });
  if (loss === 'primaries') await loseDevices(scenario);
  if (loss === 'unrelated') await reclaimWithoutDevice(scenario);
  if (loss === 'rot') await rotAndRead(scenario);
  if (lifecycle && !(await lifecycle.awaitFreedParts())) return;

  passReclaimAge(scenario);
  if (!(await converge(scenario, true))) return;
  await readEverything(scenario);
  if (putBackStaleDisk(scenario)) {
    await readEverything(scenario);
    if (await converge(scenario, true)) await readEverything(scenario);
  }
  await awaitQuiet(scenario);
}
