import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { killWithParent, UsageError } from '#host';
import type { StoreDir } from '#host/store';
import type { Service } from '#runtime';

export const DEMO_USER = 'demo:demo';
export const DEMO_ACCOUNT = 'AUTH_demo';

/** With two devices on each storage process, any one of the processes may die. */
const NODES = 4;

export interface DemoStore extends Service {
  ready: Promise<void>;
  /** Rejects when the store has stopped. */
  ended: Promise<never>;
}

/** Runs `apus up`. */
export function startDemoStore(dir: StoreDir, port: number, key: string): DemoStore {
  const main = fileURLToPath(new URL('../../cli/main.js', import.meta.url));
  const flags = { dir: dir.root, port, nodes: NODES, user: `${DEMO_USER}:${key}:.admin,.reseller_admin` };
  const args = Object.entries(flags).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const child = spawn(process.execPath, [main, 'up', ...args], {
    env: { ...process.env, APUS_LOG_LEVEL: 'fatal' },
    stdio: ['ignore', 'pipe', 'inherit'],
    // Ctrl-C is for the demo, which stops its traffic first.
    detached: true,
  });
  killWithParent(child);
  const exited = once(child, 'exit');
  const ended = exited.then(() => Promise.reject(new UsageError("The demo's store has stopped.")));
  const ready = new Promise<void>((resolve) =>
    createInterface(child.stdout).on('line', (line) => line.startsWith('ready ') && resolve()),
  );
  return {
    ready,
    ended,
    async stop() {
      child.kill('SIGTERM');
      await exited;
    },
  };
}
