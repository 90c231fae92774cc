import { IDLE_LIMIT_MS, messageOf } from '#protocol';
import { isRebalancing } from '../../services/reconstructor/index.js';
import type { Message } from '../parts/message.js';
import { CONTAINER } from '../world.js';
import { audit, migrate, repair, unlessFailed } from './chores.js';
import { unplug } from './faults/disks.js';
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

function passReclaimAge({ world, journal }: Stage): void {
  journal.note(() => 'the reclaim age passes');
  world.skip(2000 * world.tuning.current.reclaimSeconds);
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

async function readEverything({ workload, plan, gateways, dice }: Stage): Promise<void> {
  for (const name of plan.names) await workload.get(dice.pick(gateways), name);
  await workload.list(dice.pick(gateways));
}

/** Any m devices go. What was there is read, and a write goes to the handoffs. */
async function loseDevices(stage: Stage): Promise<void> {
  const { world, dice, workload, gateways, journal } = stage;
  const latest = new Map(
    workload.requests.filter(({ kind }) => kind === 'get').map((read) => [read.name, read]),
  );
  const live = [...latest.values()].filter(({ saw }) => saw).map(({ name }) => name);
  if (live.length === 0) return;
  const { policy, primaries, handoffs } = world.placement(dice.pick(live), stage.policies.at(-1));
  const tolerance = policy.kind === 'replication' ? primaries.length - 1 : policy.m;
  const victims = dice
    .shuffled(primaries)
    .slice(0, tolerance)
    .map(({ id }) => world.device(id));
  journal.fault('m devices lost', victims.map(({ name }) => name).join(' '));
  const plugIn = unplug(stage, victims);
  for (const name of live) await workload.get(dice.pick(gateways), name);
  // A store that has lost a device from its rings may have no handoff left.
  const hasQuorum =
    policy.kind === 'replication' || primaries.length - tolerance + handoffs.length > policy.k;
  if (hasQuorum && dice.chance(0.3)) await workload.put(dice.pick(gateways), dice.pick(live));
  plugIn();
  await world.sleep(REJOIN_MS);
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

/** Heartbeats and the auditor's rounds go on for ever. A reply is judged by its call. */
function isNoise(message: Message): boolean {
  if (message.subject.endsWith('member.alive')) return false;
  return message.entries.some(
    ({ kind, txn }) => kind === 'notice' || (kind === 'call' && !txn.includes('audit-')),
  );
}

async function awaitQuiet(stage: Stage): Promise<void> {
  const { world, dice } = stage;
  const { scheduler } = world;
  const quietMs = dice.chance(0.05) ? QUIET_MS.sometimes : QUIET_MS.usually;
  const began = scheduler.now;
  let last: { at: number; message?: Message } = { at: began };
  const stop = world.onMessage(
    (message) => void (isNoise(message) && (last = { at: scheduler.now, message })),
  );
  while (scheduler.now < last.at + quietMs && scheduler.now < began + MAX_NOISY_MS)
    await world.sleep(last.at + quietMs - scheduler.now);
  stop();
  const names = last.message?.entries.map(({ name }) => name).join(' ');
  if (scheduler.now < last.at + quietMs) stage.fail('converges', `The bus never falls quiet: ${names}`);
}

/** Once the faults have stopped: repair, reads that must all succeed, and a store that comes to rest. */
export async function aftermath(stage: Stage): Promise<void> {
  const { workload, journal, dice } = stage;
  journal.note(() => 'the faults have stopped');
  await outwaitUploads(stage);
  if (!(await awaitMoves(stage)) || !(await converge(stage, false))) return;
  workload.settled = true;
  await readEverything(stage);
  if (dice.chance(0.5)) await loseDevices(stage);

  passReclaimAge(stage);
  if (!(await converge(stage, true))) return;
  await readEverything(stage);
  await returnLateDisk(stage);
  await awaitQuiet(stage);
}
