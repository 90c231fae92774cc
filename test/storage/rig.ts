// One device with a storage backend on it, on a real folder or on the simulator's disk.
import fs from 'node:fs';
import { pino } from 'pino';
import { expect, onTestFinished } from 'vitest';
import { LocalDevice, writeLabel } from '#archive';
import { RealDisk } from '#disk';
import { deferred, systemClock, systemRandom } from '#runtime';
import type { StorageBackend } from '../../services/storage/backend.js';
import { FilesBackend } from '../../services/storage/backends/files/index.js';
import { JoinedBackend, type Packing } from '../../services/storage/backends/joined.js';
import { PackedBackend } from '../../services/storage/backends/packed/index.js';
import { PACK_LIMITS, type PackLimits } from '../../services/storage/backends/packed/limits.js';
import { MountedPacks } from '../../services/storage/backends/packed/mounted-packs.js';
import { TempFolder } from '../../services/storage/temp-folder.js';
import { SimClock } from '../../sim/parts/clock.js';
import { DriveBay, DiskController, SimDisk } from '../../sim/parts/disk.js';
import { Medium } from '../../sim/parts/medium.js';
import { SimRandom } from '../../sim/parts/random.js';
import { Incarnation, Scheduler } from '../../sim/parts/scheduler.js';
import { tempFolder } from '../support/index.js';

const ID = '127.0.0.1:6200/d1';
const log = pino({ level: 'silent' });

const filesOn = ({ runtime, localDevice, temp }) => new FilesBackend(runtime, localDevice, temp);

/** Its `packs` let a test ask for a checkpoint. */
export const packedWith =
  (limits: Partial<PackLimits> = {}) =>
  (parts) => {
    const packs = new MountedPacks(parts, parts.temp.reserve, { ...PACK_LIMITS, ...limits });
    return Object.assign(new PackedBackend(parts, packs), { packs, localDevice: parts.localDevice });
  };

export const joinedWith = (packing: Packing, limits?: Partial<PackLimits>) => (parts) =>
  new JoinedBackend(filesOn(parts), packedWith(limits)(parts), packing);

/** Each change is in a pack, and no longer in the journal, by the time that it returns. */
function checkpointed(parts) {
  const backend = packedWith({ packBytes: 16_000 })(parts);
  const storeToWrite = backend.packs.storeToWrite.bind(backend.packs);
  backend.packs.storeToWrite = async () => {
    const store = await storeToWrite();
    return { apply: (...values) => store.apply(...values).then(() => store.checkpoint()) };
  };
  return backend;
}

/** Each new entry goes to the other backend than the one before. */
function alternating(parts) {
  let entries = 0;
  return joinedWith({ isOn: () => entries++ % 2 === 0, archiveBytes: Infinity })(parts);
}

/** A backend that is added here is held to the contract. */
export const BACKENDS = {
  files: filesOn,
  packed: packedWith(),
  'packed and checkpointed': checkpointed,
  joined: alternating,
  'joined, with archives that outgrow the packs': joinedWith({ isOn: () => true, archiveBytes: 8000 }),
};
type MakeBackend = (parts) => StorageBackend;

async function start(makeBackend: MakeBackend, disk, clock, random, isNew: boolean) {
  if (isNew) await writeLabel(disk, { store: 'store', device: ID, filled: true });
  const localDevice = new LocalDevice({ log, clock }, { id: ID, disk, storeId: 'store', mountCheck: false });
  await localDevice.probe();
  const temp = new TempFolder(random.hex(4), localDevice);
  const backend = makeBackend({
    runtime: { log, random, clock },
    localDevice,
    temp,
    onLoss: () => undefined,
  });
  return { backend, localDevice };
}

/** `restart` starts a process on the device, and ends the one before. */
export function realDevice(makeBackend: MakeBackend) {
  const root = tempFolder();
  let running: Awaited<ReturnType<typeof start>> | undefined;
  onTestFinished(async () => {
    await running?.localDevice.close();
    fs.rmSync(root, { recursive: true });
  });
  return {
    root,
    now: () => Date.now(),
    run: <T>(work: Promise<T>) => work,
    async restart() {
      await running?.localDevice.close();
      running = await start(makeBackend, new RealDisk(root), systemClock, systemRandom, !running);
      return running.backend;
    },
  };
}

/** Here `restart` is a power cut, which takes all that was not synced, or with `luck` only some of it. */
export function simulatedDevice(makeBackend: MakeBackend) {
  const scheduler = new Scheduler();
  const random = new SimRandom(1);
  const controller = new DiskController(scheduler, random.fork());
  const medium = new Medium('one');
  const now = () => Date.UTC(2030, 0, 1) + scheduler.now;
  let incarnation: Incarnation | undefined;
  return {
    medium,
    now,
    run: <T>(work: Promise<T>) => scheduler.run(work),
    sleep: (ms: number) => new Promise((resolve) => scheduler.after(ms, resolve)),
    onDisk: controller.hooks.add.bind(controller.hooks),
    crash: () => void (incarnation!.dead = true),
    async restart(luck?: SimRandom) {
      const isNew = !incarnation;
      if (incarnation) incarnation.dead = true;
      medium.losePower(luck);
      incarnation = new Incarnation('storage');
      const clock = new SimClock(scheduler, incarnation, now);
      const disk = new SimDisk(controller, new DriveBay('d1', medium), incarnation, clock);
      return (await start(makeBackend, disk, clock, random, isNew)).backend;
    },
  };
}

/** Cuts the power before each disk call of `work` in turn, and once after the last. */
export async function cutAtEachCall(makeBackend: MakeBackend, prepare, work, check) {
  let isDone = false;
  let cut = 0;
  for (; !isDone; cut++) {
    for (const luck of [undefined, new SimRandom(cut), new SimRandom(1000 + cut)]) {
      const device = simulatedDevice(makeBackend);
      const backend = await device.run(device.restart());
      await device.run(prepare(backend));
      const crashed = deferred();
      let calls = 0;
      const stop = device.onDisk(() => {
        if (calls++ !== cut) return;
        device.crash();
        crashed.resolve();
      });
      isDone = await device.run(
        Promise.race([work(backend).then(() => true), crashed.promise.then(() => false)]),
      );
      stop();
      await device.run(device.restart(luck).then((restarted) => check(restarted, isDone)));
    }
  }
  expect(cut).toBeGreaterThan(3);
}
