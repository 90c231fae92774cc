import fs from 'node:fs';
import path from 'node:path';
import { findNatsServer } from '../../packages/host/nats/find-server.js';
import { APUS, removeLinkSockets, SwiftClient, tempFolder, TestProcess } from '../support/index.js';

export const HOSTS = ['host1', 'host2', 'host3'];
/** The processes of each host, in the order in which docs/upgrading.md upgrades them. */
export const KINDS = ['background', 'storage', 'proxy'] as const;
export type Kind = (typeof KINDS)[number];
/** A host that runs only a proxy, and only when a test starts one. */
export const SPARE = 'spare';

/**
 * Three hosts of two disks at 3+3, which serves while any one of them is away. Each has a NATS server and a DIR, and any
 * process can be started from any release's `program`.
 */
export class ThreeHosts {
  readonly root = tempFolder();
  readonly processes = new Map<string, TestProcess>();
  readonly proxies: Record<string, SwiftClient>;

  constructor(private readonly port: number) {
    this.proxies = Object.fromEntries(
      [...HOSTS, SPARE].map((host, at) => [host, new SwiftClient(`http://127.0.0.1:${port + at}`)]),
    );
  }

  dirOf = (host: string) => path.join(this.root, host);
  disksOf = (host: string) => ['a', 'b'].map((disk) => path.join(this.dirOf(host), 'node', host + disk));

  /** A command on a host, whatever its exit status. */
  tryRun(program: string, host: string, ...args: string[]) {
    return new TestProcess(process.execPath, [program, ...args, '--dir', this.dirOf(host)]).ended();
  }

  /** A command on the first host, which must succeed. */
  async run(program: string, ...args: string[]) {
    const { code, stdout, stderr } = await this.tryRun(program, HOSTS[0]!, ...args);
    if (code !== 0) throw new Error(`apus ${args.join(' ')}: ${stderr}`);
    return stdout;
  }

  async status() {
    return JSON.parse(await this.run(APUS, 'status', '--json'));
  }

  /** Makes the store and the NATS configuration with `program`, and runs every process from it. */
  async setUp(program: string) {
    const devices = HOSTS.flatMap((host, at) =>
      this.disksOf(host).map((disk) => `r1z${at + 1}-${host}:6200/${path.basename(disk)}`),
    );
    await this.run(program, 'init', '--scheme', '3+3', '--part-power', '6', ...devices);
    await this.run(program, 'user', 'add', 'test:tester:testing:.admin');
    const servers = HOSTS.map((_, at) => `127.0.0.1:${this.port + 4 + at}:${this.port + 7 + at}`);
    await this.run(program, 'bus', 'config', ...servers, '--store-folder', this.dirOf('jetstream'));
    const etc = path.join(this.dirOf(HOSTS[0]!), 'etc');
    for (const host of [...HOSTS.slice(1), SPARE])
      fs.cpSync(path.join(etc, 'bus.json'), path.join(this.dirOf(host), 'etc/bus.json'));
    const natsServer = await findNatsServer();
    await Promise.all(
      HOSTS.map((host, at) => {
        for (const disk of this.disksOf(host)) fs.mkdirSync(disk, { recursive: true });
        const server = new TestProcess(natsServer, ['--config', path.join(etc, `nats/nats-${at + 1}.conf`)]);
        this.processes.set(`${host} nats`, server);
        return server.printed('Server is ready');
      }),
    );
    await this.start(program, HOSTS[0]!, 'background');
    const rest = HOSTS.flatMap((host) => KINDS.map((kind) => [host, kind] as const)).slice(1);
    await Promise.all(rest.map(([host, kind]) => this.start(program, host, kind)));
  }

  /** Starts a process, without waiting for it. `dir` may be another than the host's own. */
  launch(program: string, host: string, kind: Kind, dir = this.dirOf(host)) {
    const args = {
      background: ['reconstructor', 'auditor'],
      storage: ['storage', '--no-mount-check', ...this.disksOf(host).flatMap((disk) => ['--device', disk])],
      proxy: ['proxy', '--port', new URL(this.proxies[host]!.url).port],
    }[kind];
    const started = new TestProcess(process.execPath, [program, 'run', '--dir', dir, ...args]);
    this.processes.set(`${host} ${kind}`, started);
    return started;
  }

  start(program: string, host: string, kind: Kind) {
    return this.launch(program, host, kind).printed('ready');
  }

  stop(host: string, kind: Kind) {
    return this.processes.get(`${host} ${kind}`)!.stop();
  }

  async close() {
    await Promise.all([...this.processes.values()].map((one) => one.stop('SIGKILL')));
    removeLinkSockets(HOSTS.flatMap((host) => this.disksOf(host)));
    fs.rmSync(this.root, { recursive: true, force: true });
  }
}
