import { pino } from 'pino';
import { objectFolder } from '#archive';
import type { Keyring } from '#encryption';
import { type ObjectInfo, Placement, type Upload } from '#objects';
import { FIRST_LEVEL, type FeatureLevel, type LevelSource } from '#protocol';
import { type DeviceId, deviceIdOf, type NewDevice, type Topology } from '#ring';
import {
  type Cancel,
  type Logger,
  poisonReleasedBuffers,
  silentTracer,
  type Tracer,
  type TransferMode,
} from '#runtime';
import { type Live, Tuning, unchanging } from '#settings';
import { type Configuration, deviceAt, firstConfiguration, type LayoutSettings, SCHEMES } from './layout.js';
import { CONTAINER, nameOf } from './names.js';
import { SimClock } from './parts/clock.js';
import { Databases } from './parts/databases.js';
import { SimRandom } from './parts/random.js';
import { DriveBay, DiskController, type DiskOperation, type DiskVerdict } from './parts/disk.js';
import type { Hook } from './parts/hooks.js';
import { LinkNetwork } from './parts/links.js';
import { Medium } from './parts/medium.js';
import type { Message, MessageVerdict } from './parts/message.js';
import { Network } from './parts/network.js';
import { type ArchiveRemoval, packedFilesOf, packedRemovals } from './parts/packed-entries.js';
import { Incarnation, Scheduler } from './parts/scheduler.js';
import { type Boot, SimProcess, type SharedParts } from './process.js';
import {
  bootMultipartProxy,
  bootNode,
  bootProxyWith,
  bootRepair,
  bootRulesProxy,
  type NodeParts,
  type ProxyParts,
} from './roles.js';

export interface WorldSettings extends Partial<LayoutSettings> {
  seed?: number;
  proxies?: number;
  /** The store's feature level, which never changes. It is the first by default. */
  level?: FeatureLevel;
  /** The proxies take tiny parts, and run the part clean-up. */
  multipart?: boolean;
  /** The proxies also carry out lifecycle rules, with short days, once `runRules` lets them. */
  rules?: boolean;
  /** The proxies' root keys. As in production, the processes that repair have none. */
  keyring?: Keyring;
  /** `bus` by default, where a hook sees every message take one way. */
  transfer?: TransferMode;
  /** Processes with a reconstructor and an auditor. None by default. */
  repairers?: number;
  tuning?: Partial<Tuning>;
  tracer?: Tracer;
  /** Gets the actors' log, one JSON line at a time, from `logLevel` up. */
  onLog?: (line: string) => void;
  logLevel?: string;
}

/** A device: its folder, and the process that owns it. */
export class SimDevice extends DriveBay {
  constructor(
    readonly id: DeviceId,
    name: string,
    medium: Medium,
    readonly node: SimProcess<NodeParts>,
  ) {
    super(name, medium);
  }
}

const FIRST_DAY = Date.UTC(2030, 0, 1);
const DISCOVERY_MS = 5;

/**
 * A whole store on a simulated clock, bus and disks, running the production actors. Time passes only while
 * something that the world returned is awaited, and the same seed gives the same run.
 */
export class World implements SharedParts {
  readonly scheduler = new Scheduler();
  /** The true time. */
  readonly clock = new SimClock(this.scheduler, new Incarnation('world'), () => this.now());
  readonly random: SimRandom;
  readonly network: Network;
  readonly linkNetwork: LinkNetwork;
  readonly transfer: TransferMode;
  readonly disks: DiskController;
  readonly log: Logger;
  readonly tracer: Tracer;
  readonly level: LevelSource;
  readonly layout: LayoutSettings;
  readonly tuning: Live<Tuning>;
  readonly devices: SimDevice[] = [];
  readonly nodes: SimProcess<NodeParts>[] = [];
  readonly proxies: SimProcess<ProxyParts>[] = [];
  readonly processes: SimProcess[] = [];
  configuration: Configuration;
  /** Repair calls this when all data is where that version of the rings places it. */
  onRingsHome: (version: number) => void = () => undefined;
  readonly #databases = new Databases();
  readonly #ruleTuning = { ...unchanging(Tuning.parse({ lifecycleDeletesPerSecond: 0 })) };
  #skippedMs = 0;
  #serials = 0;
  #transactions = 0;

  /** By default 4+2 on eight devices with a process each, two proxies, and the container `CONTAINER`. */
  static async start(settings: WorldSettings = {}): Promise<World> {
    const world = new World(settings);
    await world.startAll();
    const { policy } = SCHEMES[world.layout.scheme];
    await world.proxy.run(({ catalog }) =>
      catalog.putContainer(world.txn(), CONTAINER, { policy, metadata: {} }),
    );
    return world;
  }

  private constructor(settings: WorldSettings) {
    poisonReleasedBuffers();
    const { scheme = '4+2', devices = SCHEMES[scheme].devices, nodes = devices } = settings;
    const { segmentSize = 1024, partPower = 3, seed = 1, proxies = 2, onLog = () => undefined } = settings;
    this.layout = {
      scheme,
      code: settings.code,
      devices,
      nodes,
      segmentSize,
      partPower,
      packs: settings.packs,
    };
    this.configuration = firstConfiguration(this.layout);
    this.tuning = unchanging(Tuning.parse(settings.tuning ?? {}));
    this.level = { current: settings.level ?? FIRST_LEVEL, onChange: () => () => undefined };
    this.random = new SimRandom(seed);
    this.network = new Network(this.scheduler, this.random.fork());
    this.transfer = settings.transfer ?? 'bus';
    this.linkNetwork = new LinkNetwork(this.scheduler, this.network, new SimRandom(seed));
    this.disks = new DiskController(this.scheduler, this.random.fork());
    this.tracer = settings.tracer ?? silentTracer;
    this.log = pino({ level: settings.logLevel ?? 'warn', base: null, timestamp: false }, { write: onLog });

    const { keyring } = settings;
    const all = Array.from({ length: devices }, (_, at) => deviceAt(this.layout, at));
    for (let node = 0; node < nodes; node++) this.addNode(all.filter((_, at) => at % nodes === node));
    for (let at = 0; at < proxies; at++) {
      const region = (at % SCHEMES[scheme].regions) + 1;
      const withoutRules = settings.multipart ? bootMultipartProxy : bootProxyWith;
      const boot = settings.rules ? bootRulesProxy(this.#ruleTuning, keyring) : withoutRules(keyring);
      this.proxies.push(this.addProcess(`proxy${at + 1}`, ['proxy'], boot, region));
    }
    for (let at = 0; at < (settings.repairers ?? 0); at++) {
      const region = (at % SCHEMES[scheme].regions) + 1;
      this.addProcess(
        `repair${at + 1}`,
        ['reconstructor', 'auditor'],
        bootRepair(this.tuning, (version) => this.onRingsHome(version)),
        region,
      );
    }
  }

  get topology(): Topology {
    return this.configuration.topology;
  }

  get proxy(): SimProcess<ProxyParts> {
    return this.proxies[0]!;
  }

  now(): number {
    return FIRST_DAY + this.#skippedMs + this.scheduler.now;
  }

  txn(): string {
    return `tx${++this.#transactions}`;
  }

  /** Adds a process, which is not started yet. */
  addProcess<Parts>(name: string, roles: string[], boot: Boot<Parts>, region = 1): SimProcess<Parts> {
    const process = new SimProcess(this, name, { roles, region }, this.topology, boot);
    this.processes.push(process);
    return process;
  }

  /** A storage process with an empty disk for each device. It is not started yet. */
  addNode(devices: readonly NewDevice[], isNew = true): SimProcess<NodeParts> {
    const name = `node${this.nodes.length + 1}`;
    const bays = new Map<DeviceId, DriveBay>();
    const node = this.addProcess(
      name,
      ['storage'],
      bootNode(name, bays, { databases: this.#databases, tuning: this.tuning, isNew }),
      devices[0]?.region,
    );
    for (const device of devices) {
      const id = deviceIdOf({ ...device, device: device.name });
      const added = new SimDevice(id, device.name, this.newMedium(), node);
      bays.set(id, added);
      this.devices.push(added);
    }
    this.nodes.push(node);
    return node;
  }

  /** An empty disk, to put in a device's `medium`. */
  newMedium(): Medium {
    return new Medium(`disk${++this.#serials}`);
  }

  /** Starts every process that is not running, and lets them hear of each other. */
  async startAll(): Promise<void> {
    await Promise.all(this.processes.map((process) => process.start()));
    await this.sleep(DISCOVERY_MS);
  }

  run<T>(work: Promise<T>): Promise<T> {
    return this.scheduler.run(work);
  }

  sleep(ms: number): Promise<void> {
    return this.scheduler.run(new Promise((resolve) => this.scheduler.after(ms, resolve)), ms + 1);
  }

  /** Freezes every process for so long, at no cost. Their timers then fire once. */
  suspend(ms: number): Promise<void> {
    for (const process of this.processes) process.freeze(ms);
    return this.sleep(ms);
  }

  /** Moves the date on everywhere, at no cost. No timer fires for it. */
  skip(ms: number): void {
    this.#skippedMs += ms;
  }

  /** Resumes or pauses the lifecycle passes, as `apus tune` does. */
  runRules(isRunning: boolean): void {
    this.#ruleTuning.current = Tuning.parse(isRunning ? {} : { lifecycleDeletesPerSecond: 0 });
  }

  /** The hook sees each disk operation just before it happens. It may fail it, delay it, or crash something. */
  onDisk(hook: Hook<DiskOperation, DiskVerdict>): Cancel {
    return this.disks.hooks.add(hook);
  }

  /** The hook sees each archive that a disk is about to remove, whether it is a file or packed. */
  onArchiveRemoval(hook: (device: SimDevice, removal: ArchiveRemoval) => void): Cancel {
    return this.onDisk(({ op, device, path, parts }) => {
      if (op !== 'remove' && !parts) return;
      const bay = this.device(device);
      const removals = parts
        ? bay.medium && packedRemovals(bay.medium, path, parts)
        : [{ path, isReplaced: false }];
      for (const each of removals || []) if (each.path.endsWith('.data')) hook(bay, each);
    });
  }

  /** The hook sees each message just before it arrives. It may drop, delay or repeat it, or crash something. */
  onMessage(hook: Hook<Message, MessageVerdict>): Cancel {
    return this.network.hooks.add(hook);
  }

  /** Kills the processes, and their disks forget what was not synced: all of it, or with `random` some. */
  cutPower(processes: readonly SimProcess[] = this.processes, random?: SimRandom): { torn: number } {
    for (const process of processes) process.crash();
    if (processes.length === this.processes.length) this.network.wipeStreams();
    const hit = this.devices.filter(({ node }) => processes.includes(node));
    return { torn: hit.reduce((sum, { medium }) => sum + (medium?.losePower(random).torn ?? 0), 0) };
  }

  device(idOrName: string): SimDevice {
    const device = this.devices.find(({ id, name }) => id === idOrName || name === idOrName);
    if (!device) throw new RangeError(`there is no device ${idOrName}`);
    return device;
  }

  placement(object: string, policy: number = SCHEMES[this.layout.scheme].policy): Placement {
    return Placement.of(this.topology, policy, nameOf(object));
  }

  /** Position i is the home of archive i. */
  primaries(object: string): SimDevice[] {
    return this.placement(object).primaries.map(({ id }) => this.device(id));
  }

  handoffs(object: string): SimDevice[] {
    return this.placement(object).handoffs.map(({ id }) => this.device(id));
  }

  /** The paths of the object's files on a device. A packed entry has the path that its file would have. */
  filesOf(device: SimDevice, object: string, policy?: number): string[] {
    const [{ medium }, { key }] = [device, this.placement(object, policy)];
    if (!medium) return [];
    return [
      ...medium.files(objectFolder(key)).keys(),
      ...packedFilesOf(medium, key).map(({ path }) => path),
    ].sort();
  }

  async put(
    object: string,
    body: Uint8Array | string,
    more: Partial<Upload> = {},
    via = this.proxy,
  ): Promise<ObjectInfo> {
    const upload = { body: [Buffer.from(body)], contentType: 'text/plain', ...more };
    return (await via.run(({ objects }) => objects.put(this.txn(), nameOf(object), upload))).info;
  }

  get(object: string, via = this.proxy): Promise<Buffer> {
    return via.run(async ({ objects }) => {
      const opened = await objects.open(this.txn(), nameOf(object));
      const pieces: Uint8Array[] = [];
      try {
        for await (const piece of opened.read()) pieces.push(piece);
      } finally {
        opened.close();
      }
      return Buffer.concat(pieces);
    });
  }

  async delete(object: string, via = this.proxy): Promise<void> {
    await via.run(({ objects }) => objects.delete(this.txn(), nameOf(object)));
  }

  /** Ends every process, and lets the next world reuse this one's databases. Tests need not call it. */
  close(): void {
    for (const process of this.processes) process.crash();
    this.#databases.release();
  }
}
