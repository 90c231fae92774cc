// The second phase of a seed. With all faults healed, repair must put the store in order. It must then survive the loss
// of m devices, reclaim its tombstones, and fall quiet.
import { unlessMissing } from '#gateway';
import { IDLE_LIMIT_MS, messageOf } from '#protocol';
import { isRebalancing } from '../../services/reconstructor/index.js';
import { hasWriteQuorum, toleratedLosses } from '../check/tolerance.js';
import { DEFECT_NAMES } from '../parts/defects.js';
import type { Message } from '../parts/message.js';
import { CONTAINER, PARTS_CONTAINER } from '../world.js';
import { audit, checkHealth, migrate, passReclaimAge, repair, unlessFailed } from './commands.js';
import { type DiskFailures, breakDisks, unrelatedTo } from './faults/defects.js';
import { REJOIN_MS } from './faults/fault.js';
import { diskProblemsOf, listingProblemsOf } from './convergence.js';
import type { LifecycleRun } from './lifecycle/index.js';
import type { Scenario } from './scenario.js';

const MAX_ROUNDS = 4;
/** A tombstone that repair has moved ages from its arrival, so from this round on it has had a second reclaim age. */
const SECOND_AGE_ROUND = 2;
const POLL_MS = 2000;
const POLLS_PER_SWEEP = 12;
const MAX_POLLS = 120;
const QUIET_MS = { usually: 1500, sometimes: 15_000 };
const MAX_NOISY_MS = 120_000;

/** Lets enough time pass for the uploads and leases of dead proxies to expire. */
async function expireUploads({ world }: Scenario): Promise<void> {
  await world.suspend(IDLE_LIMIT_MS);
  await world.sleep(REJOIN_MS);
}

async function problemsOf(scenario: Scenario, reclaimed: boolean): Promise<string[]> {
  const onDisks = diskProblemsOf(scenario, reclaimed);
  if (onDisks.length > 0) return onDisks;
  return listingProblemsOf(scenario, reclaimed).catch((error: unknown) => [
    `it cannot be read: ${messageOf(error)}`,
  ]);
}

/** Runs full passes, as the slow sweeps would, until the disks and the listing are in order. */
async function converge(scenario: Scenario, reclaimed: boolean): Promise<boolean> {
  const { journal } = scenario;
  for (let round = 0; ; round++) {
    const problems = await problemsOf(scenario, reclaimed);
    if (problems.length === 0) return true;
    journal.note(() => `not in order: ${problems.join('; ')}`);
    if (round === MAX_ROUNDS) {
      scenario.fail('converges', problems.join('\n    '));
      return false;
    }
    if (round > 0) await expireUploads(scenario);
    if (reclaimed && round === SECOND_AGE_ROUND) passReclaimAge(scenario);
    if (problems.some((problem) => /listed|rot|expired/.test(problem))) await audit(scenario);
    await repair(scenario);
  }
}

async function isMigrating(scenario: Scenario): Promise<boolean> {
  const { world, policies } = scenario;
  if (policies.length === 1) return false;
  const containers = scenario.plan.lifecycle ? [CONTAINER, PARTS_CONTAINER] : [CONTAINER];
  const found = await unlessFailed(
    world.proxy.run(({ catalog }) =>
      Promise.all(
        containers.map((name) => unlessMissing(catalog.container(world.txn(), name, { fresh: true }))),
      ),
    ),
  );
  const records = found?.filter((record) => record !== undefined);
  if (!records || records.some(({ migration }) => migration)) return true;
  if (records.every(({ policy }) => policy === policies.at(-1))) return false;
  // The command may have failed, and an operator would repeat it.
  await migrate(scenario);
  return true;
}

/** Waits for ring changes and migrations, which go on by themselves. Gives false if one never ends. */
async function awaitMoves(scenario: Scenario): Promise<boolean> {
  const { world } = scenario;
  for (let poll = 1; poll <= MAX_POLLS; poll++) {
    const isLagging = world.processes.some(({ topology }) => topology !== world.topology);
    if (!isLagging && !isRebalancing(world.topology) && !(await isMigrating(scenario))) return true;
    await world.sleep(POLL_MS);
    if (poll % POLLS_PER_SWEEP > 0) continue;
    await expireUploads(scenario);
    await audit(scenario);
    await repair(scenario);
  }
  scenario.fail(
    'converges',
    `The ${isRebalancing(world.topology) ? 'ring change' : 'migration'} never ends.`,
  );
  return false;
}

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

async function mend({ world }: Scenario, { heal, recoveryMs }: DiskFailures): Promise<void> {
  heal();
  await world.sleep(recoveryMs + REJOIN_MS);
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
  await mend(scenario, failures);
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
    for (const { medium, path, node } of victims) {
      medium.damage(path, (bytes) => void (bytes[0]! ^= 1));
      scenario.rotten.add(node);
    }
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
  await mend(scenario, failures);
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
  await mend(scenario, failures);
}

/** Puts back a disk that was replaced, after the tombstones that it missed have been reclaimed. */
async function returnStaleDisk(scenario: Scenario): Promise<void> {
  const { world, media, journal, staleDisk } = scenario;
  if (!staleDisk?.device.medium || !world.topology.device(staleDisk.device.id)) return;
  journal.note(() => `the old disk of ${staleDisk.device.name} is back`);
  media.delete(staleDisk.device.medium);
  staleDisk.device.medium = staleDisk.medium;
  media.add(staleDisk.medium);
  await readEverything(scenario);
  if (await converge(scenario, true)) await readEverything(scenario);
}

/**
 * Whether a message shows that the store is not at rest. Heartbeats, the auditor's rounds and the sweep for unused
 * parts go on for ever, and the search for tombstones to reclaim early goes on for ten minutes after a disk was full.
 * Replies do not count, since their calls do.
 */
function isNoise({ world }: Scenario, message: Message): boolean {
  if (message.subject.endsWith('member.alive')) return false;
  const wasFull = world.nodes.some(({ parts }) =>
    parts.localDevices.some((localDevice) => localDevice.isShortOfRoom),
  );
  if (wasFull && message.entries.every(({ name }) => name === 'repair.digests')) return false;
  return message.entries.some(
    ({ kind, txn }) => kind === 'notice' || (kind === 'call' && !/audit-|^sweep-/.test(txn)),
  );
}

async function awaitQuiet(scenario: Scenario): Promise<void> {
  const { world, random } = scenario;
  const { scheduler } = world;
  const quietMs = random.chance(0.05) ? QUIET_MS.sometimes : QUIET_MS.usually;
  const began = scheduler.now;
  let last: { at: number; message?: Message } = { at: began };
  const stop = world.onMessage((message) => {
    if (isNoise(scenario, message)) last = { at: scheduler.now, message };
  });
  while (scheduler.now < last.at + quietMs && scheduler.now < began + MAX_NOISY_MS)
    await world.sleep(last.at + quietMs - scheduler.now);
  stop();
  const names = last.message?.entries.map(({ name }) => name).join(' ');
  if (scheduler.now < last.at + quietMs) scenario.fail('converges', `The bus never falls quiet: ${names}`);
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
  await returnStaleDisk(scenario);
  await awaitQuiet(scenario);
}
