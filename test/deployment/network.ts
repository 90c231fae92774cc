import { execFileSync } from 'node:child_process';

/** Where the processes of a cluster run. */
export interface Network {
  address(host: string): string;
  /** The command that runs a program on that host. */
  prefix(host: string): string[];
}

export const loopback: Network = { address: () => '127.0.0.1', prefix: () => [] };

const ip = (...args: string[]) => execFileSync('ip', args);

/** The namespaces that scripts/partition-drill.sh has made. The tests run in its hub. */
class Namespaces implements Network {
  readonly #addresses: Map<string, string>;

  constructor(
    private readonly name: string,
    addresses: string,
  ) {
    this.#addresses = new Map(
      addresses
        .trim()
        .split(' ')
        .map((pair) => pair.split('=') as [string, string]),
    );
  }

  address = (host: string) => this.#addresses.get(host)!;
  prefix = (host: string) => ['ip', 'netns', 'exec', `${this.name}-${host}`];

  /** These hosts reach only each other and the client; other packets vanish. Gives the way to undo it. */
  isolate(...hosts: string[]) {
    const hub = (...args: string[]) => ip('-netns', `${this.name}-hub`, ...args);
    const moveTo = (bridge: string) => {
      for (const host of hosts) {
        hub('link', 'set', host, 'master', bridge);
        hub('route', 'replace', this.address(host), 'dev', bridge);
        ip('-netns', `${this.name}-${host}`, 'neighbour', 'flush', '10.77.0.254');
      }
    };
    moveTo('island');
    return () => moveTo('main');
  }
}

const { APUS_TEST_NAMESPACES: name, APUS_TEST_ADDRESSES: addresses } = process.env;
export const namespaces = name && addresses ? new Namespaces(name, addresses) : undefined;
