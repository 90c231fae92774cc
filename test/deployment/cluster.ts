import fs from 'node:fs';
import path from 'node:path';
import { connect } from 'nats';
import { findNatsServer } from '../../packages/host/nats/find-server.js';
import { roles } from '../../packages/host/run/roles.js';
import {
  APUS,
  eventually,
  freePorts,
  removeLinkSockets,
  runApus,
  SwiftClient,
  tempFolder,
  TestProcess,
} from '../support/index.js';
import { loopback, type Network } from './network.js';

export const SERVERS = ['nats-1', 'nats-2', 'nats-3'];
export const HOSTS = ['storage-1', 'storage-2', 'storage-3', 'storage-4'];
export const PROXIES = ['proxy-1', 'proxy-2'];
export const BACKGROUND = 'background-1';
const DISKS = ['a', 'b'];
const BACKGROUND_ROLES = Object.keys(roles).filter(
  (name) => roles[name]!.kind === 'background' && roles[name]!.portOffset === undefined,
);

/** Three NATS servers, four storage hosts and two proxies, set up as docs/deployment.md says. Each has its own DIR. */
export class TestCluster {
  readonly root = tempFolder();
  readonly processes = new Map<string, TestProcess>();
  readonly proxies: SwiftClient[];
  #pastOutput = '';

  constructor(
    private readonly port: number,
    private readonly network: Network,
  ) {
    this.proxies = PROXIES.map(
      (name, index) => new SwiftClient(`http://${network.address(name)}:${port + index}`),
    );
  }

  dirOf = (name: string) => path.join(this.root, name);

  get log() {
    return this.#pastOutput + [...this.processes.values()].map(({ output }) => output).join('');
  }

  tryRun(host: string, ...args: string[]) {
    return runApus([...args, '--dir', this.dirOf(host)]);
  }

  /** Waits until every storage process has both its streams, as it must before the next server may go. */
  async streamsAreWhole() {
    const { servers, passwords } = JSON.parse(fs.readFileSync(this.#generated('bus.operator.json'), 'utf8'));
    const connection = await connect({ servers, user: 'operator', pass: passwords.operator });
    await eventually(async () => {
      const manager = await connection.jetstreamManager({ timeout: 1000 });
      const names = (await manager.streams.names().next()).filter((name) => name.startsWith('APUS_QUEUE_'));
      const consumers = await Promise.all(names.map((name) => manager.consumers.info(name, 'owner')));
      return consumers.filter(({ push_bound }) => push_bound).length === 2 * HOSTS.length;
    }, 'two streams for each storage host').finally(() => connection.close());
  }

  /** A command on a host, which must succeed. */
  async run(host: string, ...args: string[]) {
    const { code, stdout, stderr } = await this.tryRun(host, ...args);
    if (code !== 0) throw new Error(`apus ${args.join(' ')}: ${stderr}`);
    return stdout;
  }

  /** Only the first storage host gets the settings; the others fetch them. */
  async configure() {
    const first = HOSTS[0]!;
    const devices = HOSTS.flatMap((host, index) =>
      DISKS.map((disk) => `r1z${index + 1}-${host}:6200/${host}${disk}`),
    );
    await this.run(first, 'init', ...devices);
    await this.run(first, 'user', 'add', 'test:tester:testing:.admin');
    const servers = SERVERS.map(
      (name, index) => `${this.network.address(name)}:${this.port + 2 + index}:${this.port + 5 + index}`,
    );
    await this.run(first, 'bus', 'config', ...servers, '--store-folder', this.dirOf('jetstream'));
    for (const name of [...HOSTS.slice(1), ...PROXIES, BACKGROUND]) {
      fs.cpSync(
        this.#generated(`bus.${name.split('-')[0]}.json`),
        path.join(this.dirOf(name), 'etc/bus.json'),
      );
    }
    for (const host of HOSTS)
      for (const folder of this.disksOf(host)) fs.mkdirSync(folder, { recursive: true });
  }

  disksOf(host: string) {
    return DISKS.map((disk) => path.join(this.dirOf(host), 'node', host + disk));
  }

  async start(...names: string[]) {
    const launch = async (name: string) => {
      const [program, ...args] = [...this.network.prefix(name), ...(await this.#command(name))];
      this.#pastOutput += this.processes.get(name)?.output ?? '';
      const started = new TestProcess(program!, args);
      this.processes.set(name, started);
      await started.printed(SERVERS.includes(name) ? 'Server is ready' : 'ready');
    };
    await Promise.all(names.map(launch));
  }

  stop(signal: NodeJS.Signals, ...names: string[]) {
    return Promise.all(names.map((name) => this.processes.get(name)!.stop(signal)));
  }

  wipeBus() {
    fs.rmSync(this.dirOf('jetstream'), { recursive: true });
  }

  async close() {
    await this.stop('SIGKILL', ...this.processes.keys());
    removeLinkSockets(HOSTS.flatMap((host) => this.disksOf(host)));
    fs.rmSync(this.root, { recursive: true, force: true });
  }

  #generated(file: string) {
    return path.join(this.dirOf(HOSTS[0]!), 'etc/nats', file);
  }

  /** At their first start, processes are told of one server only, and must discover the others. */
  #knownServers(name: string) {
    return this.processes.has(name)
      ? []
      : ['--nats', `${this.network.address(SERVERS[0]!)}:${this.port + 2}`];
  }

  async #command(name: string) {
    if (SERVERS.includes(name)) return [await findNatsServer(), '--config', this.#generated(`${name}.conf`)];
    const run = [process.execPath, APUS, 'run', '--dir', this.dirOf(name), ...this.#knownServers(name)];
    if (name === BACKGROUND) return [...run, ...BACKGROUND_ROLES];
    if (HOSTS.includes(name))
      return [
        ...run,
        'storage',
        '--no-mount-check',
        ...this.disksOf(name).flatMap((disk) => ['--device', disk]),
      ];
    return [
      ...run,
      'proxy',
      '--host',
      this.network.address(name),
      '--port',
      String(this.port + PROXIES.indexOf(name)),
    ];
  }
}

export async function startCluster(network = loopback) {
  const cluster = new TestCluster(await freePorts(), network);
  try {
    await cluster.configure();
    await cluster.start(...SERVERS, HOSTS[0]!);
    await cluster.start(...HOSTS.slice(1), ...PROXIES, BACKGROUND);
    const token = await cluster.proxies[0]!.signIn('test:tester', 'testing');
    for (const proxy of cluster.proxies) proxy.token = token;
    await eventually(async () => (await cluster.proxies[0]!.request('PUT', 'c')).status < 300, 'a container');
    await cluster.streamsAreWhole();
    return cluster;
  } catch (error) {
    await cluster.close();
    throw new Error(`${error}\n${cluster.log.slice(-4000)}`, { cause: error });
  }
}
