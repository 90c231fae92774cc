import { fork, spawn } from 'node:child_process';
import cluster from 'node:cluster';
import fs from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Logger } from '#runtime';
import { UsageError } from '../errors.js';
import type { Slot } from './layout.js';
import type { Plan, PlanReply, PlanRequest } from './planner.js';
import type { Launch } from './supervised.js';
import { tether } from './tether.js';

export interface ServerLaunch {
  program: string;
  port: number;
  config: string;
  env: Record<string, string>;
}

const SERVER_GRACE_MS = 2000;
const STORAGE_GRACE_MS = 5000;
const DRAIN_GRACE_MS = 10_000;
/** Syncs block a thread each, and Node's default is four. */
const DISK_THREADS = '16';
const SERVER_COMPLAINT = /\[(?:WRN|ERR|FTL)\] (.*)/;

const sibling = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

export const isStorage = (slot: Slot): boolean => slot.roles.includes('storage');

export function askPlanner(request: PlanRequest): Promise<Plan> {
  return new Promise((resolve, reject) => {
    const child = fork(sibling('planner.js'), { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    tether(child);
    child.on('message', (reply: PlanReply) =>
      'plan' in reply ? resolve(reply.plan) : reject(new UsageError(reply.problem)),
    );
    child
      .on('error', reject)
      .on('close', (code, signal) => reject(new Error(`Preparing the store ended with ${signal ?? code}.`)));
    child.send(request);
  });
}

export function workerLaunch(root: string, slot: Slot): Launch {
  const threads = isStorage(slot)
    ? { UV_THREADPOOL_SIZE: process.env.UV_THREADPOOL_SIZE ?? DISK_THREADS }
    : {};
  return {
    name: slot.name,
    graceMs: isStorage(slot) ? STORAGE_GRACE_MS : DRAIN_GRACE_MS,
    spawn(ready) {
      // Proxies share one listening socket and accept for themselves, so no request passes through here.
      cluster.schedulingPolicy = cluster.SCHED_NONE;
      cluster.setupPrimary({
        exec: sibling('worker.js'),
        args: [slot.name],
        stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      });
      const worker = cluster.fork({ ...threads, APUS_DIR: root, APUS_SLOT: JSON.stringify(slot) });
      // Its end is reported by its process.
      worker.on('error', () => {}).on('message', (message) => message === 'ready' && ready());
      return worker.process;
    },
  };
}

export function writeServerConfig(root: string, { config }: ServerLaunch): void {
  fs.mkdirSync(path.join(root, 'bus'), { recursive: true, mode: 0o700 });
  fs.writeFileSync(path.join(root, 'bus', 'nats.conf'), config, { mode: 0o600 });
}

export function serverLaunch(root: string, current: () => ServerLaunch, log: Logger): Launch {
  const cwd = path.join(root, 'bus');
  return {
    name: 'nats-server',
    graceMs: SERVER_GRACE_MS,
    // It may have choked on its own files, and nothing in them must be kept.
    clean: () => fs.rmSync(cwd, { recursive: true, force: true }),
    spawn(ready) {
      const { program, env } = current();
      writeServerConfig(root, current());
      const child = spawn(program, ['--config', 'nats.conf'], {
        cwd,
        env: { ...env, ...process.env },
        detached: true,
        stdio: ['ignore', 'ignore', 'pipe'],
      });
      createInterface(child.stderr).on('line', (line) => {
        if (line.endsWith('Server is ready')) ready();
        const text = SERVER_COMPLAINT.exec(line)?.[1] ?? (line.includes('[INF]') ? undefined : line);
        // Its advice to hash passwords is for a file that others can read.
        if (text && !text.startsWith('Plaintext passwords')) log.warn({ process: 'nats-server' }, text);
      });
      return child;
    },
  };
}
