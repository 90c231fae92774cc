import { DISTRUST_MS } from '#archive';
import { DATABASE_FILE } from '../../../services/catalog/index.js';
import type { DiskOperation, DiskVerdict } from '../../parts/disk.js';
import type { Medium } from '../../parts/medium.js';
import type { SimDevice } from '../../world.js';
import type { Stage } from '../stage.js';
import { claim, type Fault, namesOf, release, someDevices } from './fault.js';

/** A listing has five replicas, and a row that was acknowledged is on three. */
const MAX_LOSSES = 2;
const LONGEST_STALL_MS = 6000;
/** A device measures its free space once a second. */
const MEASURE_MS = 1100;
const FILL_POLL_MS = 250;

const idsOf = (devices: readonly SimDevice[]): string[] => devices.map(({ id }) => id);

function misbehave(verdict: (stage: Stage) => DiskVerdict, lingersMs: number): Fault {
  return (stage) => {
    const { world, random, outages } = stage;
    const victims = someDevices(stage);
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
        ? verdict(stage)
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
export function awaitRefill({ world, outages }: Stage, { id, node }: SimDevice): void {
  const until = (isFilled: () => boolean, end: () => void, afterMs = 2 * MEASURE_MS): void =>
    void world.scheduler.after(afterMs, () =>
      node.ready && isFilled() ? end() : until(isFilled, end, FILL_POLL_MS),
    );
  const hasArchives = (): boolean => node.parts.localDevices.find((one) => one.id === id)?.state === 'up';
  until(hasArchives, outages.beginOnDisks([id], MEASURE_MS));
  until(() => node.parts.catalog.isFilled(id), outages.beginOnListings(id));
}

/** A success survives one more loss, so no request may see two. */
function mayLose(stage: Stage, count: number): boolean {
  return (
    stage.losses + count <= MAX_LOSSES &&
    ![...stage.workload.underWay].some((each) => stage.bereaved.has(each))
  );
}

export function destroy(stage: Stage, medium: Medium | undefined): boolean {
  if (!medium || !mayLose(stage, 1) || !stage.canSpare((copy) => copy.medium === medium)) return false;
  stage.losses++;
  stage.damagedAt = stage.world.scheduler.now;
  stage.media.delete(medium);
  for (const request of stage.workload.underWay) stage.bereaved.add(request);
  return true;
}

/** With `late`, the old disk is kept, and comes back long afterwards. */
function replace(late: boolean): Fault {
  return (stage) => {
    const [device] = claim(stage, stage.world.devices);
    if (!device) return undefined;
    release(stage, [device]);
    const { medium } = device;
    if (!medium || !destroy(stage, medium)) return undefined;
    if (late) stage.lateDisk ??= { device, medium };
    stage.media.add((device.medium = stage.world.newMedium()));
    awaitRefill(stage, device);
    return { target: device.name };
  };
}

const swap: Fault = (stage) => {
  const pair = claim(stage, stage.world.devices, 2);
  const [a, b] = pair;
  release(stage, pair);
  if (!a || !b || !mayLose(stage, 2)) return undefined;
  stage.losses += 2;
  [a.medium, b.medium] = [b.medium, a.medium];
  for (const device of pair) awaitRefill(stage, device);
  return { target: namesOf(pair) };
};

const rot: Fault = (stage) => {
  const { random, workload, rotten } = stage;
  const busy = new Set([...workload.underWay].filter(({ kind }) => kind !== 'get').map(({ name }) => name));
  const copies = stage.plan.names
    .filter((name) => !busy.has(name))
    .flatMap((name) => stage.census(name).copies);
  const hit: string[] = [];
  for (const { medium, path, node, file } of random.shuffled(copies).slice(0, random.between(1, 4))) {
    if (medium.find(path) !== node || node.bytes.length === 0 || rotten.has(node)) continue;
    if (!stage.canSpare((copy) => copy.node === node)) continue;
    const at = random.between(0, node.bytes.length - 1);
    const cuts = random.chance(0.2);
    medium.damage(path, (bytes) =>
      cuts ? bytes.subarray(0, at) : void (bytes[at]! ^= 1 << random.between(0, 7)),
    );
    rotten.add(node);
    // A device whose `.meta` file has gone to quarantine no longer vouches for the object, so it counts as down.
    if (file.kind === 'meta')
      stage.outages.beginOnDisks(idsOf(stage.world.devices.filter((each) => each.medium === medium)));
    stage.damagedAt = stage.world.scheduler.now;
    hit.push(`${medium.serial} ${path.slice(path.lastIndexOf('/') + 1)} at ${at}`);
  }
  return hit.length > 0 ? { target: hit.join(', ') } : undefined;
};

const rotCatalog: Fault = (stage) => {
  const device = stage.random.pick(stage.world.devices);
  if (!device.medium?.find(DATABASE_FILE) || !mayLose(stage, 1)) return undefined;
  stage.losses++;
  device.medium.damage(DATABASE_FILE, () => Buffer.from('rot'));
  awaitRefill(stage, device);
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
