// The ways in which a run waits for the store to come to rest once the faults have stopped.
import { hiddenContainersOf } from '#catalog';
import { unlessMissing } from '#gateway';
import { IDLE_LIMIT_MS, messageOf } from '#protocol';
import { isRebalancing } from '../../services/reconstructor/index.js';
import { CONTAINER, PARTS_CONTAINER } from '../names.js';
import type { Message } from '../parts/message.js';
import { audit, migrate, passReclaimAge, repair, unlessFailed } from './commands.js';
import { diskProblemsOf, listingProblemsOf } from './convergence.js';
import type { DiskFailures } from './faults/defects.js';
import { REJOIN_MS } from './faults/fault.js';
import type { Scenario } from './scenario.js';

/** What must hold of a bucket once its disks are in order, and what is done about it beside audit and repair. */
export interface ListingCheck {
  maxRounds: number;
  problems(): Promise<string[]>;
  mend?(problems: readonly string[]): Promise<void>;
}

/** More than the longest lifetime and the largest error of a clock together. */
export const PAST_ALL_DEADLINES_MS = 7_200_000;
const POLLS_PER_REPAIR = 30;
/** After a check that proves nothing, the part clean-up waits for up to four minutes. */
const MAX_POLLS_FOR_PARTS = 300;
const MAX_ROUNDS = 4;
/** A tombstone that repair has moved ages from its arrival, so from this round on it has had a second reclaim age. */
const SECOND_AGE_ROUND = 2;
const POLL_MS = 2000;
const POLLS_PER_SWEEP = 12;
const MAX_POLLS = 120;
const QUIET_MS = { usually: 1500, sometimes: 15_000 };
const MAX_NOISY_MS = 120_000;

/** Lets enough time pass for the uploads and leases of dead proxies to expire. */
export async function expireUploads({ world }: Scenario): Promise<void> {
  await world.suspend(IDLE_LIMIT_MS);
  await world.sleep(REJOIN_MS);
}

async function problemsOf(scenario: Scenario, reclaimed: boolean, listings: ListingCheck): Promise<string[]> {
  const onDisks = diskProblemsOf(scenario, reclaimed);
  if (onDisks.length > 0) return onDisks;
  return listings.problems().catch((error: unknown) => [`it cannot be read: ${messageOf(error)}`]);
}

/** Runs full passes, as the slow sweeps would, until the disks and the listing are in order. */
export async function converge(
  scenario: Scenario,
  reclaimed: boolean,
  listings: ListingCheck = { maxRounds: MAX_ROUNDS, problems: () => listingProblemsOf(scenario, reclaimed) },
): Promise<boolean> {
  const { journal } = scenario;
  for (let round = 0; ; round++) {
    const problems = await problemsOf(scenario, reclaimed, listings);
    if (problems.length === 0) return true;
    journal.note(() => `not in order: ${problems.join('; ')}`);
    if (round === listings.maxRounds) {
      scenario.fail('converges', problems.join('\n    '));
      return false;
    }
    if (round > 0) await expireUploads(scenario);
    if (reclaimed && round === SECOND_AGE_ROUND) passReclaimAge(scenario);
    if (problems.some((problem) => /listed|rot|expired/.test(problem))) await audit(scenario);
    await repair(scenario);
    await listings.mend?.(problems);
  }
}

async function isMigrating(scenario: Scenario): Promise<boolean> {
  const { world, policies } = scenario;
  if (policies.length === 1) return false;
  const { lifecycle, versions } = scenario.plan;
  const hidden = versions ? hiddenContainersOf(CONTAINER) : [PARTS_CONTAINER];
  const containers = lifecycle || versions ? [CONTAINER, ...hidden] : [CONTAINER];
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
export async function awaitMoves(scenario: Scenario): Promise<boolean> {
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

export async function mendDisks({ world }: Scenario, { heal, recoveryMs }: DiskFailures): Promise<void> {
  heal();
  await world.sleep(recoveryMs + REJOIN_MS);
}

/** Waits until the part clean-up has left nothing `unused`. False if it never does. */
export async function awaitFreed(scenario: Scenario, unused: () => string[]): Promise<boolean> {
  for (let poll = 1; unused().length > 0; poll++) {
    if (poll > MAX_POLLS_FOR_PARTS) {
      scenario.fail('converges', `These are never freed: ${JSON.stringify(unused())}`);
      return false;
    }
    await scenario.world.sleep(POLL_MS);
    if (poll % POLLS_PER_REPAIR > 0) continue;
    // An uncommitted manifest keeps its parts until repair has reclaimed it.
    await audit(scenario);
    await repair(scenario);
  }
  return true;
}

/** Puts back a disk that was replaced, after the tombstones that it missed have been reclaimed. False if there is none. */
export function putBackStaleDisk({ world, media, journal, staleDisk }: Scenario): boolean {
  if (!staleDisk?.device.medium || !world.topology.device(staleDisk.device.id)) return false;
  journal.note(() => `the old disk of ${staleDisk.device.name} is back`);
  media.delete(staleDisk.device.medium);
  staleDisk.device.medium = staleDisk.medium;
  media.add(staleDisk.medium);
  return true;
}

/**
 * Whether a message shows that the store is not at rest. Heartbeats, the auditor's rounds and the sweep for unused
 * parts go on for ever, and the search for tombstones to reclaim early goes on for ten minutes after a disk was full.
 * Replies do not count, since their calls do.
 */
function isNoise({ world, plan }: Scenario, message: Message): boolean {
  if (message.subject.endsWith('member.alive')) return false;
  // The lifecycle worker looks for buckets for ever. Its pause holds it only at one that has rules or versioning.
  const isFromWorker = !!plan.versions && world.proxies.some(({ name }) => name === message.from);
  if (isFromWorker && message.entries.every(({ name }) => /^catalog\.(inventory|coverage|look)$/.test(name)))
    return false;
  const wasFull = world.nodes.some(({ parts }) =>
    parts.localDevices.some((localDevice) => localDevice.isShortOfRoom),
  );
  if (wasFull && message.entries.every(({ name }) => name === 'repair.digests')) return false;
  return message.entries.some(
    ({ kind, txn }) => kind === 'notice' || (kind === 'call' && !/audit-|^sweep-/.test(txn)),
  );
}

export async function awaitQuiet(scenario: Scenario): Promise<void> {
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
