import { DISTRUST_MS, PACKS_FOLDER } from '#archive';
import { DATABASE_FILE } from '../../../services/catalog/index.js';
import type { DiskOperation, DiskVerdict } from '../../parts/disk.js';
import type { Medium } from '../../parts/medium.js';
import type { SimDevice } from '../../world.js';
import type { Scenario } from '../scenario.js';
import { claim, type Fault, namesOf, recordOutage, release, someDevices } from './fault.js';
import { rotCopy } from './rot.js';

/** The most disks or catalogs that a run destroys: a listing has five replicas, and an acknowledged row is on three. */
const MAX_LOSSES = 2;
const LONGEST_STALL_MS = 6000;
/** A device measures its free space once a second. */
const MEASURE_MS = 1100;
const FILL_POLL_MS = 250;

const idsOf = (devices: readonly SimDevice[]): string[] => devices.map(({ id }) => id);

function misbehave(verdict: (scenario: Scenario) => DiskVerdict, lingersMs: number): Fault {
  return (scenario) => {
    const { world, random, outages } = scenario;
    const victims = someDevices(scenario);
    const names = new Set(victims.map(({ name }) => name));
    const only = random.pick<DiskOperation['op'] | undefined>([
      undefined,
      undefined,
      'sync',
      'syncFolder',
      'rename',
      'read',
      'write',
      'sql',
    ]);
    const share = only ? random.pick([0.5, 1]) : random.pick([0.03, 0.2, 1]);
    const end = outages.beginOnDisks(idsOf(victims));
    const stop = world.onDisk(({ device, op }) =>
      names.has(device) && op !== 'close' && (only ?? op) === op && random.chance(share)
        ? verdict(scenario)
        : undefined,
    );
    return {
      target: `${100 * share}% of ${only ?? 'all'} operations on ${namesOf(victims)}`,
      heal() {
        stop();
        end(lingersMs);
      },
    };
  };
}

/** A device counts as down until it says that it has been refilled, and so does its copy of the listings. */
export function awaitRefill({ world, outages }: Scenario, { id, node }: SimDevice): void {
  const until = (isFilled: () => boolean, end: () => void, afterMs = 2 * MEASURE_MS): void =>
    void world.scheduler.after(afterMs, () =>
      node.ready && isFilled() ? end() : until(isFilled, end, FILL_POLL_MS),
    );
  const hasArchives = (): boolean => node.parts.localDevices.find((one) => one.id === id)?.state === 'up';
  until(hasArchives, outages.beginOnDisks([id], MEASURE_MS));
  until(() => node.parts.catalog.isFilled(id), outages.beginOnListings(id));
}

/** A success survives one more loss, so no request may see two. */
function mayLose(scenario: Scenario, count: number): boolean {
  return (
    scenario.losses + count <= MAX_LOSSES &&
    ![...scenario.workload.underWay].some((each) => scenario.sawDiskLoss.has(each))
  );
}

function noteLoss(scenario: Scenario): void {
  scenario.losses++;
  scenario.damagedAt = scenario.world.scheduler.now;
  for (const request of scenario.workload.underWay) scenario.sawDiskLoss.add(request);
}

export function destroy(scenario: Scenario, medium: Medium | undefined): boolean {
  if (!medium || !mayLose(scenario, 1) || !scenario.canSpare((copy) => copy.medium === medium)) return false;
  noteLoss(scenario);
  scenario.media.delete(medium);
  return true;
}

/** Replaces a disk with an empty one. With `late`, the old disk is kept, and comes back long afterwards. */
function replace(late: boolean): Fault {
  return (scenario) => {
    const [device] = claim(scenario, scenario.world.devices);
    if (!device) return undefined;
    release(scenario, [device]);
    const { medium } = device;
    if (!medium || !destroy(scenario, medium)) return undefined;
    if (late) scenario.staleDisk ??= { device, medium };
    device.medium = scenario.world.newMedium();
    scenario.media.add(device.medium);
    awaitRefill(scenario, device);
    return { target: device.name };
  };
}

const swap: Fault = (scenario) => {
  const pair = claim(scenario, scenario.world.devices, 2);
  const [a, b] = pair;
  release(scenario, pair);
  if (!a || !b || !mayLose(scenario, 2)) return undefined;
  scenario.losses += 2;
  [a.medium, b.medium] = [b.medium, a.medium];
  for (const device of pair) awaitRefill(scenario, device);
  return { target: namesOf(pair) };
};

const rot: Fault = (scenario) => {
  const { random, workload, rotten } = scenario;
  const busy = new Set([...workload.underWay].filter(({ kind }) => kind !== 'get').map(({ name }) => name));
  const known = scenario.plan.versions ? [] : scenario.plan.names;
  const copies = known.filter((name) => !busy.has(name)).flatMap((name) => scenario.onDisks(name).copies);
  // The workload does not know which parts, versions and pointers are being written, so only committed ones rot.
  for (const name of scenario.storedNames.filter((each) => !known.includes(each))) {
    const { copies: all, floor } = scenario.onDisks(name);
    copies.push(...all.filter(({ file }) => file.version === floor || (file.kind === 'meta' && !busy.size)));
  }
  const hit: string[] = [];
  for (const victim of random.shuffled(copies).slice(0, random.between(1, 4))) {
    const { medium, path, node, file, isPacked } = victim;
    if (node.bytes.length === 0 || rotten.has(node)) continue;
    if (!scenario.canSpare((copy) => copy.node === node)) continue;
    const at = random.between(0, node.bytes.length - 1);
    const cuts = random.chance(0.2);
    const change = (bytes: Buffer): Buffer | void =>
      cuts ? bytes.subarray(0, at) : void (bytes[at]! ^= 1 << random.between(0, 7));
    if (!rotCopy(scenario, victim, change)) continue;
    if (isPacked) scenario.journal.checks.add('packs: rot');
    // A device whose `.meta` file has gone to quarantine no longer vouches for the object, so it counts as down.
    if (file.kind === 'meta')
      scenario.outages.beginOnDisks(idsOf(scenario.world.devices.filter((each) => each.medium === medium)));
    scenario.damagedAt = scenario.world.scheduler.now;
    hit.push(`${medium.serial} ${path.slice(path.lastIndexOf('/') + 1)} at ${at}`);
  }
  return hit.length > 0 ? { target: hit.join(', ') } : undefined;
};

/**
 * Removes or damages one file of a disk's packs. A running process goes on from its memory, and would put later writes
 * at risk too, so all but the removal of a pack happens while it is down.
 */
export const losePack: Fault = (scenario) => {
  const { world, random } = scenario;
  const [device] = claim(scenario, world.devices);
  if (!device) return undefined;
  release(scenario, [device]);
  const { medium, node } = device;
  const paths = [...(medium?.files().keys() ?? [])].filter(
    (path) => PACKS_FOLDER.test(path.split('/')[0]!) && /(\.index|\.pack|\/journal)$/.test(path),
  );
  if (!medium || paths.length === 0 || !mayLose(scenario, 1)) return undefined;
  if (!scenario.canSpare((copy) => copy.medium === medium && copy.isPacked)) return undefined;
  const path = random.pick(paths);
  const isRemoved = path.endsWith('.pack') || random.chance(0.5);
  const restarts = !isRemoved || path.endsWith('journal');
  if (restarts && claim(scenario, [node]).length === 0) return undefined;
  noteLoss(scenario);
  // Nothing tells when the device has noticed, so it counts as down for the rest of the faults.
  scenario.outages.beginOnDisks([device.id]);
  const end = restarts ? recordOutage(scenario, [node], true) : undefined;
  if (restarts) node.crash();
  if (isRemoved) medium.discard(path);
  else medium.damage(path, (bytes) => void (bytes.length > 0 && (bytes[0]! ^= 1)));
  return {
    target: `${device.name} ${path} ${isRemoved ? 'removed' : 'damaged'}`,
    async heal() {
      if (!end) return;
      await node.start();
      end();
      release(scenario, [node]);
    },
  };
};

const rotCatalog: Fault = (scenario) => {
  const device = scenario.random.pick(scenario.world.devices);
  if (!device.medium?.find(DATABASE_FILE) || !mayLose(scenario, 1)) return undefined;
  scenario.losses++;
  device.medium.damage(DATABASE_FILE, () => Buffer.from('rot'));
  awaitRefill(scenario, device);
  return { target: device.name };
};

export const diskFaults = {
  EIO: misbehave(() => ({ fail: 'EIO' }), DISTRUST_MS + 2 * MEASURE_MS),
  'slow disk': misbehave(({ random }) => ({ delayMs: random.scale(20, LONGEST_STALL_MS) }), LONGEST_STALL_MS),
  'disk replaced': replace(false),
  'disk late': replace(true),
  'disks swapped': swap,
  rot,
  'catalog rot': rotCatalog,
} satisfies Record<string, Fault>;
