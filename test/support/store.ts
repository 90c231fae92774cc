import fs from 'node:fs';
import path from 'node:path';
import { objectFolder } from '#archive';
import type { ObjectKey } from '#protocol';
import { type RingKey, Topology } from '#ring';
import { parseBundle } from '#settings';
import type { StatusReport } from '../../packages/host/status/report.js';
import { folderAmong } from '../../services/storage/backends/packed/pack-folder.js';
import { packedEntriesIn } from '../../sim/parts/packed-entries.js';
import { SwiftClient } from './client.js';
import { descendants, isAlive, runApus, spawnApus, tempFolder, type TestProcess } from './processes.js';
import { removeLinkSockets } from './sockets.js';
import { eventually, freePorts } from './wait.js';

export const USERS = [
  'test:tester:testing:.admin',
  'test2:tester2:testing2:.admin',
  'test:tester3:testing3',
  'admin:admin:admin:.admin,.reseller_admin',
];

export interface StoreOptions {
  scheme?: string;
  devices?: number;
  nodes?: number;
  regions?: number;
  /** More arguments for `apus up`. */
  args?: string[];
  env?: NodeJS.ProcessEnv;
  /** A folder that the test has prepared. It is removed by `close`. */
  dir?: string;
}

export interface Archive {
  path: string;
  device: string;
  /** Null for a replica. */
  index: number | null;
  durable: boolean;
}

const entries = (folder: string) => (fs.existsSync(folder) ? fs.readdirSync(folder) : []);

function packedNames(device: string, key: ObjectKey): string[] {
  const folder = folderAmong(entries(device));
  if (!folder) return [];
  const read = (name: string) => fs.readFileSync(path.join(device, folder, name));
  try {
    return packedEntriesIn(read('journal'), entries(path.join(device, folder)), read, key).map(
      ({ name }) => name,
    );
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    // A checkpoint has just renamed the index, unless the folder is only being begun.
    return error.path.endsWith('journal') ? [] : packedNames(device, key);
  }
}

/** A store under `apus up`, seen as an operator sees it. Devices go by name; objects are in AUTH_test's `c`. */
export class TestStore extends SwiftClient {
  process!: TestProcess;

  constructor(
    readonly dir: string,
    readonly port: number,
    private readonly options: StoreOptions = {},
  ) {
    super(`http://127.0.0.1:${port}`);
  }

  /** Starts it, or starts it again, and signs in as test:tester. */
  async start() {
    const { scheme, devices, nodes, regions, args = [], env } = this.options;
    const flags = Object.entries({ dir: this.dir, port: this.port, scheme, devices, nodes, regions })
      .filter(([, value]) => value !== undefined)
      .flatMap(([name, value]) => [`--${name}`, String(value)]);
    this.process = spawnApus(['up', ...flags, ...USERS.flatMap((user) => ['--user', user]), ...args], env);
    await this.process.printed(`ready ${this.url}`);
    this.token = await this.signIn('test:tester', 'testing');
  }

  stop() {
    return this.process.stop();
  }

  /** Kills every process at once. */
  async crash() {
    if (!this.process.running) return;
    const pids = [this.process.pid, ...descendants(this.process.pid).map(({ pid }) => pid)];
    for (const pid of pids) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has ended already.
      }
    }
    await this.process.ended();
    await eventually(() => !pids.some(isAlive));
  }

  async close() {
    await this.crash();
    removeLinkSockets(this.devices().map((device) => this.devicePath(device)));
    fs.rmSync(this.dir, { recursive: true, force: true });
  }

  /** Everything that its processes have printed since it last started. */
  get log() {
    return this.process.output;
  }

  /** Runs `apus ARGS --dir DIR`, whatever its exit status. */
  tryRun(...args: string[]) {
    return runApus([...args, '--dir', this.dir]);
  }

  /** Runs `apus ARGS --dir DIR`, which must succeed, and gives its output. */
  async run(...args: string[]) {
    const { code, stdout, stderr } = await this.tryRun(...args);
    if (code !== 0) throw new Error(`apus ${args.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  async status(): Promise<StatusReport> {
    return JSON.parse(await this.run('status', '--json'));
  }

  /** The processes with a role, or `nats-server`; for `process.kill(pid, signal)`. */
  async pids(role: string) {
    if (role === 'nats-server') {
      return descendants(this.process.pid).flatMap(({ pid, name }) => (name.endsWith(role) ? [pid] : []));
    }
    return eventually(async () => {
      const pids = (await this.status()).actors.filter((actor) => actor.role === role).map(({ pid }) => pid);
      return pids.length > 0 ? pids : undefined;
    }, `a ${role} process`);
  }

  /** Signals the first process with that role, and gives its pid. */
  async signal(role: string, signal: NodeJS.Signals) {
    const [pid] = await this.pids(role);
    process.kill(pid!, signal);
    return pid!;
  }

  get topology() {
    const bundle = parseBundle(fs.readFileSync(path.join(this.dir, 'etc/settings.bundle')), 'the bundle');
    return Topology.parse(bundle.files, bundle.version);
  }

  /** The names of the devices that are plugged in. */
  devices() {
    return entries(path.join(this.dir, 'devices')).sort((a, b) =>
      a.localeCompare(b, 'en', { numeric: true }),
    );
  }

  devicePath(device: string) {
    return path.join(this.dir, 'devices', device);
  }

  /** The names of an object's primaries, in ring order. */
  homes(name: string, container = 'c', key: RingKey = 0) {
    const { topology } = this;
    const ring = topology.ring(key);
    return ring
      .primaries(ring.partitionOf(topology.hash('AUTH_test', container, name)))
      .map((one) => one.name);
  }

  /**
   * The paths of an object's files on the devices that are plugged in, under any policy. A packed entry has the path that
   * its file would have.
   */
  files(name: string, container = 'c') {
    const { topology } = this;
    const hash = topology.hash('AUTH_test', container, name);
    const keys = topology.policies.map(({ index: policy }) => ({
      policy,
      partition: topology.ring(policy).partitionOf(hash),
      hash,
    }));
    return this.devices().flatMap((device) =>
      keys.flatMap((key) => {
        const folder = path.join(this.devicePath(device), objectFolder(key));
        return [...entries(folder), ...packedNames(this.devicePath(device), key)].map((file) =>
          path.join(folder, file),
        );
      }),
    );
  }

  /** An object's archives, by index. */
  archives(name: string, container = 'c'): Archive[] {
    return this.files(name, container)
      .filter((file) => file.endsWith('.data'))
      .map((file) => {
        const [, index, mark] = path.basename(file, '.data').split('#');
        const device = file.split(path.sep).at(-6)!;
        return { path: file, device, index: index ? Number(index) : null, durable: !index || mark === 'd' };
      })
      .sort((a, b) => (a.index ?? 0) - (b.index ?? 0));
  }

  /** An object's archives, once there are `count` and all are committed. */
  settled(name: string, count = 6, container = 'c') {
    return eventually(() => {
      const archives = this.archives(name, container);
      return archives.length === count && archives.every(({ durable }) => durable) ? archives : undefined;
    }, `${count} durable archives of ${name}`);
  }

  unplug(...devices: string[]) {
    fs.mkdirSync(path.join(this.dir, 'away'), { recursive: true });
    for (const device of devices) fs.renameSync(this.devicePath(device), path.join(this.dir, 'away', device));
  }

  /** Without names, all that were unplugged. */
  plugIn(...devices: string[]) {
    const away = path.join(this.dir, 'away');
    for (const device of devices.length > 0 ? devices : entries(away)) {
      fs.renameSync(path.join(away, device), this.devicePath(device));
    }
  }

  /** Swaps a disk for an empty one. */
  replace(device: string) {
    this.unplug(device);
    fs.rmSync(path.join(this.dir, 'away', device), { recursive: true, maxRetries: 5 });
    fs.mkdirSync(this.devicePath(device));
  }
}

/** Runs the built `apus up` on free ports in a temporary folder, with container `c`. End with `close()`. */
export async function startStore(options: StoreOptions = {}) {
  const store = new TestStore(options.dir ?? tempFolder(), await freePorts(), options);
  try {
    await store.start();
    const { status, text } = await store.request('PUT', 'c');
    if (status !== 201 && status !== 202) throw new Error(`creating a container gave ${status}: ${text}`);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}
