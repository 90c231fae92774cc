import { fileURLToPath } from 'node:url';
import { runnerImport } from 'vite';

/** What chaos needs of the deployment tests' cluster. */
export interface Cluster {
  readonly root: string;
  readonly log: string;
  readonly processes: ReadonlyMap<string, { pid: number; running: boolean; output: string }>;
  readonly proxies: readonly { url: string; token: string }[];
  dirOf(name: string): string;
  disksOf(host: string): string[];
  run(host: string, ...args: string[]): Promise<string>;
  start(...names: string[]): Promise<void>;
  stop(signal: NodeJS.Signals, ...names: string[]): Promise<unknown>;
  wipeBus(): void;
  close(): Promise<void>;
}

export interface Harness {
  SERVERS: string[];
  HOSTS: string[];
  PROXIES: string[];
  BACKGROUND: string;
  startCluster(): Promise<Cluster>;
}

/** Tests are not compiled, so this loads their harness as the test runner would. */
export async function loadHarness(): Promise<Harness> {
  const file = fileURLToPath(new URL('../../../test/deployment/cluster.ts', import.meta.url));
  return (await runnerImport<Harness>(file, { logLevel: 'error' })).module;
}
