import { expect } from 'vitest';
import { archiveName, objectFolder, parseFileName } from '#archive';
import type { NoticeName, NoticeOf } from '#protocol';
import { askReconstructors, gatherHealth } from '#repair';
import { type Files, Topology } from '#ring';
import { Tuning } from '#settings';
import { fullPass, startReconstructor } from '../../services/reconstructor/index.js';
import {
  nameOf,
  SCHEMES,
  type SimDevice,
  type SimProcess,
  World,
  type WorldSettings,
} from '../../sim/index.js';
import { seededBytes } from '../support/index.js';

export const BODY = seededBytes(3000);
export const PAST_RECLAIM_MS = 8 * 86_400_000;
export const STEP = { seed: 1, now: Date.UTC(2030, 0, 1) };

export const names = (count: number) => Array.from({ length: count }, (_, at) => `o${at}`);

/** A simulated store with a reconstructor in each region. They do not run until a test starts them. */
export class Rig {
  readonly tuning: { current: Tuning; onChange: () => () => void };
  readonly reconstructors: SimProcess[];
  readonly operator: SimProcess;

  static async start(settings: WorldSettings & { reconstructors?: number } = {}) {
    const errors: string[] = [];
    const world = await World.start({
      proxies: 1,
      logLevel: 'error',
      onLog: (line) => errors.push(line),
      ...settings,
    });
    const rig = new Rig(world, errors, settings.tuning, settings.reconstructors);
    await rig.operator.start();
    await world.sleep(10);
    return rig;
  }

  private constructor(
    readonly world: World,
    readonly errors: string[],
    tuning = {},
    count: number = SCHEMES[world.layout.scheme].regions,
  ) {
    this.tuning = { current: Tuning.parse(tuning), onChange: () => () => undefined };
    this.operator = world.addProcess('operator', [], async () => ({ services: [] }));
    this.reconstructors = Array.from({ length: count }, (_, at) =>
      world.addProcess(
        `reconstructor${at + 1}`,
        ['reconstructor'],
        async (context) => ({ services: [startReconstructor(context, this.tuning)] }),
        (at % SCHEMES[world.layout.scheme].regions) + 1,
      ),
    );
  }

  async startRepair() {
    for (const process of this.reconstructors) await process.start();
    await this.world.sleep(10);
  }

  stopRepair() {
    for (const process of this.reconstructors) process.crash();
  }

  /** As `apus repair`. */
  async repair() {
    await this.startRepair();
    const result = await this.operator.run(({ context }) => fullPass(context, this.tuning.current));
    expect(this.errors).toEqual([]);
    return result;
  }

  health(relistMs = 0) {
    return this.operator.run(({ context }) => gatherHealth(context, { ...this.tuning.current, relistMs }));
  }

  async activity() {
    return this.operator.run(({ context }) => askReconstructors(context));
  }

  async until(holds: () => unknown, seconds = 30) {
    for (let waited = 0; !(await holds()); waited += 0.5) {
      if (waited >= seconds) throw new Error(`not within ${seconds} simulated seconds: ${holds}`);
      await this.world.sleep(500);
    }
  }

  /** Waits for the commits that trail the answer. */
  async put(objects: string | string[], body: Uint8Array = BODY) {
    for (const object of [objects].flat()) await this.world.put(object, body);
    await this.world.sleep(20);
  }

  async post(object: string, headers: Record<string, string>) {
    await this.world.proxy.run(({ objects }) =>
      objects.post(this.world.txn(), nameOf(object), () => ({ headers })),
    );
    await this.world.sleep(20);
  }

  head(object: string) {
    return this.world.proxy.run(({ objects }) => objects.head(this.world.txn(), nameOf(object)));
  }

  /** Gives the function that puts them back. */
  pull(...devices: (SimDevice | undefined)[]) {
    const media = devices.map((device) => device!.medium);
    for (const device of devices) device!.medium = undefined;
    return () => devices.forEach((device, at) => (device!.medium = media[at]));
  }

  replace(...devices: (SimDevice | undefined)[]) {
    for (const device of devices) device!.medium = this.world.newMedium();
  }

  /** The deleted `o` lies on disks that are out of the store, and its tombstones are gone. Gives their way back. */
  async deleteBehindTheBackOf(...late: SimDevice[]) {
    const putBack = this.pull(...late);
    this.replace(...late);
    await this.repair();
    await this.world.delete('o');
    await this.world.sleep(20);
    this.world.skip(PAST_RECLAIM_MS);
    await this.repair();
    expect(this.files('o')).toEqual([]);
    this.stopRepair();
    await this.world.sleep(1500);
    return putBack;
  }

  /** Every file of the object on the disks that are in place. */
  files(object: string) {
    return this.world.devices.flatMap((device) =>
      this.world
        .filesOf(device, object)
        .map((path) => ({ device, path, ...parseFileName(path.split('/').at(-1)!)! })),
    );
  }

  archives(object: string) {
    return this.files(object).flatMap((file) => (file.kind === 'archive' ? [file] : []));
  }

  holders(object: string, kind: string) {
    return this.files(object)
      .flatMap((file) => (file.kind === kind ? [file.device.name] : []))
      .sort();
  }

  homes(object: string) {
    return this.world
      .primaries(object)
      .map(({ name }) => name)
      .sort();
  }

  bytesOn(device: SimDevice, object: string) {
    return [...device.medium!.files(objectFolder(this.world.placement(object).key)).values()].map(
      ({ bytes }) => bytes,
    );
  }

  /** Each primary has its own archive of one version, committed, and no device has any other. */
  isWhole(object: string) {
    const { coding } = this.world.placement(object);
    const archives = this.archives(object);
    const primaries = this.world.primaries(object);
    return (
      archives.length === primaries.length &&
      primaries.every((home, slot) =>
        archives.some(
          ({ device, index, durable, version }) =>
            device === home && index === coding.indexOf(slot) && durable && version === archives[0]!.version,
        ),
      )
    );
  }

  /** Renames a file behind the store's back; without `to`, removes it. */
  move({ device, path }: { device: SimDevice; path: string }, to?: string) {
    const [folder, name] = device.medium!.parentOf(path);
    const node = folder.entries.get(name);
    folder.change([name, undefined], ...(to ? [[to, node] as const] : []));
    folder.sync();
  }

  undoCommit(file: ReturnType<Rig['archives']>[number]) {
    this.move(file, archiveName(file.version, file.index, false));
  }

  /** The next version of the settings. It reaches `processes` only. */
  async publish(files: Files, processes = this.world.processes) {
    const topology = Topology.parse(files, this.world.topology.version + 1);
    this.world.configuration = { files, topology };
    for (const process of processes) process.learn(topology);
    await this.world.sleep(10);
  }

  /** Every call of that name from now on. */
  watch(name: string) {
    const seen: { from: string; to: string; body: Record<string, unknown> }[] = [];
    this.world.onMessage(({ from, to, entries }) => {
      for (const entry of entries)
        if (entry.name === name) seen.push({ from, to, body: entry.body as never });
      return undefined;
    });
    return seen;
  }

  listen<N extends NoticeName>(name: N) {
    const heard: NoticeOf<N>[] = [];
    this.operator.parts.context.peer.listen(name, (notice) => heard.push(notice));
    return heard;
  }
}
