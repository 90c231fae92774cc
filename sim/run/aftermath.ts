import { IDLE_LIMIT_MS, messageOf } from '#protocol';
import { isRebalancing } from '../../services/reconstructor/index.js';
import { hasWriteQuorum, toleratedLosses } from '../check/tolerance.js';
import { DEFECT_NAMES } from '../parts/defects.js';
import type { Message } from '../parts/message.js';
import { CONTAINER } from '../world.js';
import { audit, checkHealth, migrate, passReclaimAge, repair, unlessFailed } from './chores.js';
import { type Breakdown, breakDisks, unrelatedTo } from './faults/defects.js';
import { REJOIN_MS } from './faults/fault.js';
import { disorderOf, listingDisorderOf } from './order.js';
import type { Stage } from './stage.js';

const MAX_ROUNDS = 4;
/** A tombstone that repair has moved ages from its arrival, so from this round on it has had a second reclaim age. */
const SECOND_AGE_ROUND = 2;
const POLL_MS = 2000;
const POLLS_PER_SWEEP = 12;
const MAX_POLLS = 120;
const QUIET_MS = { usually: 1500, sometimes: 15_000 };
const MAX_NOISY_MS = 120_000;

/** Uploads and leases whose proxy is gone run out. */
async function outwaitUploads({ world }: Stage): Promise<void> {
  await world.suspend(IDLE_LIMIT_MS);
  await world.sleep(REJOIN_MS);
}

async function problemsOf(stage: Stage, reclaimed: boolean): Promise<string[]> {
  const onDisks = disorderOf(stage, reclaimed);
  if (onDisks.length > 0) return onDisks;
  return listingDisorderOf(stage).catch((error: unknown) => [`it cannot be read: ${messageOf(error)}`]);
}

/** Runs full passes, as the slow sweeps would, until the disks and the listing are in order. */
async function converge(stage: Stage, reclaimed: boolean): Promise<boolean> {
  const { journal } = stage;
  for (let round = 0; ; round++) {
    const problems = await problemsOf(stage, reclaimed);
    if (problems.length === 0) return true;
    journal.note(() => `not in order: ${problems.join('; ')}`);
    if (round === MAX_ROUNDS) {
      stage.fail('converges', problems.join('\n    '));
      return false;
    }
    if (round > 0) await outwaitUploads(stage);
    if (reclaimed && round === SECOND_AGE_ROUND) passReclaimAge(stage);
    if (problems.some((problem) => /listed|rot/.test(problem))) await audit(stage);
    await repair(stage);
  }
}

async function isMigrating(stage: Stage): Promise<boolean> {
  const { world, policies } = stage;
  if (policies.length === 1) return false;
  const record = await unlessFailed(
    world.proxy.run(({ catalog }) => catalog.container(world.txn(), CONTAINER, { fresh: true })),
  );
  if (record && !record.migration && record.policy === policies.at(-1)) return false;
  // The command may have failed, and an operator would repeat it.
  if (record && !record.migration) await migrate(stage);
  return true;
}

/** Ring changes and migrations go on by themselves. */
async function awaitMoves(stage: Stage): Promise<boolean> {
  const { world } = stage;
  for (let poll = 1; poll <= MAX_POLLS; poll++) {
    const isLagging = world.processes.some(({ topology }) => topology !== world.topology);
    if (!isLagging && !isRebalancing(world.topology) && !(await isMigrating(stage))) return true;
    await world.sleep(POLL_MS);
    if (poll % POLLS_PER_SWEEP > 0) continue;
    await outwaitUploads(stage);
    await audit(stage);
    await repair(stage);
  }
  stage.fail('converges', `The ${isRebalancing(world.topology) ? 'ring change' : 'migration'} never ends.`);
  return false;
}

async function readEverything({ workload, plan, gateways, random }: Stage): Promise<void> {
  for (const name of plan.names) await workload.get(random.pick(gateways), name);
  await workload.list(random.pick(gateways));
}

/** The names that the last read found. */
function liveNames({ workload }: Stage): string[] {
  const reads = workload.requests.filter(({ kind }) => kind === 'get');
  const latest = new Map(reads.map((read) => [read.name, read]));
  return [...latest.values()].filter(({ saw }) => saw).map(({ name }) => name);
}

async function mend({ world }: Stage, { heal, recoveryMs }: Breakdown): Promise<void> {
  heal();
  await world.sleep(recoveryMs + REJOIN_MS);
}

/** Any m devices go, in any way. What was there is read at once, and later writes go to the handoffs. */
async function loseDevices(stage: Stage): Promise<void> {
  const { world, random, workload, gateways, journal } = stage;
  const live = liveNames(stage);
  if (live.length === 0) return;
  const name = random.pick(live);
  const placement = world.placement(name, stage.policies.at(-1));
  const gone = random
    .shuffled(placement.primaries)
    .slice(0, toleratedLosses(placement))
    .map(({ id }) => id);
  const victims = gone.map((id) => world.device(id));
  const breakdown = breakDisks(
    stage,
    victims,
    random.chance(0.5) ? [random.pick(DEFECT_NAMES)] : DEFECT_NAMES,
  );
  journal.fault('m devices lost', breakdown.target);
  for (const each of live) await workload.get(random.pick(gateways), each);
  // A store that has lost a device from its rings may have no handoff left.
  if (hasWriteQuorum(placement, new Set(gone)) && random.chance(0.8)) {
    await world.sleep(breakdown.noticeMs);
    await workload.put(random.pick(gateways), name);
    await workload.get(random.pick(gateways), name);
    if (random.chance(0.5)) await workload.delete(random.pick(gateways), name);
  }
  await mend(stage, breakdown);
}

/** The data of m archives rots. In the storm, an overwrite or an audit nearly always comes before a read of rot. */
async function rotAndRead(stage: Stage): Promise<void> {
  const { world, random, workload, gateways, journal } = stage;
  for (const name of liveNames(stage)) {
    const { copies, floor } = stage.census(name, 'entries');
    const archives = copies.filter(({ file }) => file.kind === 'archive' && file.version === floor);
    const victims = random
      .shuffled(archives)
      .slice(0, toleratedLosses(world.placement(name, stage.policies.at(-1))));
    for (const { medium, path, node } of victims) {
      medium.damage(path, (bytes) => void (bytes[0]! ^= 1));
      stage.rotten.add(node);
    }
    journal.fault('m archives rotten', `${name} on ${victims.map(({ medium }) => medium.serial).join(' ')}`);
    await workload.get(random.pick(gateways), name);
  }
}

/** Any number of disks break under a store that is whole, so that nothing but their state tells health of it. */
async function askOverBrokenDisks(stage: Stage): Promise<void> {
  const { world, random, gateways, journal } = stage;
  const victims = random.shuffled(world.devices.filter(({ id }) => world.topology.device(id)));
  const breakdown = breakDisks(stage, victims.slice(random.between(0, victims.length - 1)), [
    random.pick(DEFECT_NAMES),
  ]);
  journal.fault('disks broken at rest', breakdown.target);
  await checkHealth(stage, random.pick(gateways));
  await mend(stage, breakdown);
}

/** An object is deleted and its tombstones are reclaimed, all while an unrelated device is dead. */
async function reclaimWithoutDevice(stage: Stage): Promise<void> {
  const { random, plan, workload, gateways, journal } = stage;
  const name = random.pick(plan.names);
  const victims = random.shuffled(unrelatedTo(stage, name)).slice(0, 1);
  if (victims.length === 0) return;
  const breakdown = breakDisks(stage, victims, ['disk pulled']);
  journal.fault('reclaim without a device', breakdown.target);
  await workload.delete(random.pick(gateways), name);
  passReclaimAge(stage);
  await repair(stage);
  await workload.get(random.pick(gateways), name);
  await mend(stage, breakdown);
}

/** The disk that a stand-in replaced comes back, after the tombstones that it missed are gone. */
async function returnLateDisk(stage: Stage): Promise<void> {
  const { world, media, journal, lateDisk } = stage;
  if (!lateDisk?.device.medium || !world.topology.device(lateDisk.device.id)) return;
  journal.note(() => `the old disk of ${lateDisk.device.name} is back`);
  media.delete(lateDisk.device.medium);
  media.add((lateDisk.device.medium = lateDisk.medium));
  await readEverything(stage);
  if (await converge(stage, true)) await readEverything(stage);
}

/**
 * Heartbeats and the auditor's rounds go on for ever, and the search for tombstones to reclaim early for ten minutes
 * after a disk was full. A reply is judged by its call.
 */
function isNoise({ world }: Stage, message: Message): boolean {
  if (message.subject.endsWith('member.alive')) return false;
  const wasFull = world.nodes.some(({ parts }) =>
    parts.localDevices.some((localDevice) => localDevice.isShortOfRoom),
  );
  if (wasFull && message.entries.every(({ name }) => name === 'repair.digests')) return false;
  return message.entries.some(
    ({ kind, txn }) => kind === 'notice' || (kind === 'call' && !txn.includes('audit-')),
  );
}

async function awaitQuiet(stage: Stage): Promise<void> {
  const { world, random } = stage;
  const { scheduler } = world;
  const quietMs = random.chance(0.05) ? QUIET_MS.sometimes : QUIET_MS.usually;
  const began = scheduler.now;
  let last: { at: number; message?: Message } = { at: began };
  const stop = world.onMessage(
    (message) => void (isNoise(stage, message) && (last = { at: scheduler.now, message })),
  );
  while (scheduler.now < last.at + quietMs && scheduler.now < began + MAX_NOISY_MS)
    await world.sleep(last.at + quietMs - scheduler.now);
  stop();
  const names = last.message?.entries.map(({ name }) => name).join(' ');
  if (scheduler.now < last.at + quietMs) stage.fail('converges', `The bus never falls quiet: ${names}`);
}

/** Once the faults have stopped: repair, reads that must all succeed, and a store that comes to rest. */
export async function aftermath(stage: Stage): Promise<void> {
  const { workload, journal, random } = stage;
  journal.note(() => 'the faults have stopped');
  await outwaitUploads(stage);
  if (!(await awaitMoves(stage)) || !(await converge(stage, false))) return;
  workload.settled = true;
  await readEverything(stage);
  const question = random.weighted({ overBrokenDisks: 1, asItIs: 1, none: 2 });
  if (question === 'overBrokenDisks') await askOverBrokenDisks(stage);
  if (question === 'asItIs') await checkHealth(stage, random.pick(stage.gateways));
  const loss = random.weighted({ primaries: 2, unrelated: 1, rot: 1 });
  if (loss === 'primaries') await loseDevices(stage);
  if (loss === 'unrelated') await reclaimWithoutDevice(stage);
  if (loss === 'rot') await rotAndRead(stage);

  passReclaimAge(stage);
  if (!(await converge(stage, true))) return;
  await readEverything(stage);
  await returnLateDisk(stage);
  await awaitQuiet(stage);
}
