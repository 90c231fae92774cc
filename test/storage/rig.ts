// One device with a storage backend on it, on a real folder or on the simulator's disk.
import fs from 'node:fs';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { LocalDevice, writeLabel } from '#archive';
import { RealDisk } from '#disk';
import { systemClock, systemRandom } from '#runtime';
import { FilesBackend } from '../../services/storage/backends/files/index.js';
import { TempFolder } from '../../services/storage/temp-folder.js';
import { SimClock } from '../../sim/parts/clock.js';
import { DriveBay, DiskController, SimDisk } from '../../sim/parts/disk.js';
import { Medium } from '../../sim/parts/medium.js';
import { SimRandom } from '../../sim/parts/random.js';
import { Incarnation, Scheduler } from '../../sim/parts/scheduler.js';
import { tempFolder } from '../support/index.js';

const ID = '127.0.0.1:6200/d1';
const log = pino({ level: 'silent' });

/** A backend that is added here is held to the contract. */
export const BACKENDS = {
  files: (runtime, localDevice, temp) => new FilesBackend(runtime, localDevice, temp),
};
type MakeBackend = (typeof BACKENDS)['files'];

async function start(makeBackend: MakeBackend, disk, clock, random, isNew: boolean) {
  if (isNew) await writeLabel(disk, { store: 'store', device: ID, filled: true });
  const localDevice = new LocalDevice({ log, clock }, { id: ID, disk, storeId: 'store', mountCheck: false });
  await localDevice.probe();
  const backend = makeBackend({ log, random }, localDevice, new TempFolder(random.hex(4), localDevice));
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
