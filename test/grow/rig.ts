import { onTestFinished } from 'vitest';
import { connectCatalog } from '#catalog';
import { Gateway } from '#gateway';
import { openObjectStore } from '#objects';
import type { ActorContext } from '#protocol';
import { type Files, nextStep, Topology } from '#ring';
import { silentTracer } from '#runtime';
import { beginMigration, startMigrator } from '../../services/lifecycle/index.js';
import { startReconstructor, startRingSteps } from '../../services/reconstructor/index.js';
import { CONTAINER, nameOf, type SimProcess, World, type WorldSettings } from '../../sim/index.js';
import { seededBytes } from '../support/index.js';

export const [EC, TRIPLE] = [0, 1];

function gatewayOf(context: ActorContext) {
  const catalog = connectCatalog(context);
  return new Gateway(context, { catalog, objects: openObjectStore(context, catalog) });
}
export const BODY = seededBytes(3000);
export const STEP = { seed: 1, now: Date.UTC(2030, 0, 1) };

/** A simulated store whose background processes repair, migrate and take ring steps. */
export class Rig {
  readonly workers: SimProcess[] = [];
  /** Fragment bytes that have crossed regions. */
  crossed = { read: 0, written: 0 };
  readonly logged: { level: number; msg: string; object?: string }[] = [];
  world!: World;

  static async start(settings: WorldSettings = {}, regions = [1]) {
    const rig = new Rig();
    rig.world = await World.start({
      logLevel: 'info',
      onLog: (line) => rig.logged.push(JSON.parse(line)),
      tracer: {
        ...silentTracer,
        count(name, label, amount = 1) {
          if (name === 'cross_region_bytes') rig.crossed[label as 'read' | 'written'] += amount;
        },
      },
      ...settings,
    });
    for (const region of regions) rig.addWorker(region);
    await rig.world.startAll();
    onTestFinished(() => {
      rig.world.close();
      const errors = rig.logged.filter(({ level }) => level >= 50);
      if (errors.length > 0) throw new Error(JSON.stringify(errors));
    });
    return rig;
  }

  addWorker(region: number) {
    const { world } = this;
    const step = async (version: number) => {
      if (world.topology.version === version) this.publish(nextStep(world.configuration.files, STEP).files);
    };
    const worker = world.addProcess(
      `worker${this.workers.length + 1}`,
      ['reconstructor'],
      async (context) => ({
        services: [
          startReconstructor(context, world.tuning),
          startRingSteps(context, step, world.tuning),
          startMigrator(context, gatewayOf(context), world.tuning),
        ],
      }),
      region,
    );
    this.workers.push(worker);
  }

  publish(files: Files, processes = this.world.processes) {
    const topology = Topology.parse(files, this.world.topology.version + 1);
    this.world.configuration = { key: '', files, topology };
    for (const process of processes) process.learn(topology);
  }

  async until(holds: () => unknown, seconds = 120) {
    for (let waited = 0; !(await holds()); waited += 0.25) {
      if (waited >= seconds) throw new Error(`not within ${seconds} simulated seconds: ${holds}`);
      await this.world.sleep(250);
    }
  }

  async record(name = CONTAINER) {
    const { world } = this;
    return (await world.proxy.run(({ catalog }) => catalog.listObjects(world.txn(), name, { limit: 0 })))
      .info;
  }

  begin(to: number) {
    return this.world.proxy.run(({ context, gateway }) => beginMigration(context, gateway, CONTAINER, to));
  }

  migrated(name = CONTAINER) {
    return this.until(async () => !(await this.record(name)).migration);
  }

  async migrate(to: number) {
    await this.begin(to);
    await this.migrated();
  }

  head(object: string, via = this.world.proxy) {
    return via.run(({ objects }) => objects.head(this.world.txn(), nameOf(object)));
  }

  post(object: string, headers: Record<string, string>, contentType?: string, via = this.world.proxy) {
    return via.run(({ objects }) =>
      objects.post(this.world.txn(), nameOf(object), () => ({ headers, contentType })),
    );
  }

  async rows() {
    const { world } = this;
    const { entries } = await world.proxy.run(({ catalog }) =>
      catalog.listObjects(world.txn(), CONTAINER, { limit: 1000 }),
    );
    return entries.flatMap((entry) => ('name' in entry ? [entry] : []));
  }

  /** The devices that hold an archive of the object under a policy. */
  holders(object: string, policy: number) {
    return this.world.devices.filter((device) =>
      this.world.filesOf(device, object, policy).some((file) => file.endsWith('.data')),
    );
  }

  isHome(object: string, policy: number) {
    const ids = (devices: readonly { id: string }[]) =>
      devices
        .map(({ id }) => id)
        .sort()
        .join();
    return ids(this.holders(object, policy)) === ids(this.world.placement(object, policy).primaries);
  }
}
