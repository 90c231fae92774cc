import { fork, type StdioOptions } from 'node:child_process';
import cluster from 'node:cluster';
import { fileURLToPath } from 'node:url';
import { UsageError } from '../errors.js';
import { relayLog } from '../log.js';
import type { Slot } from '../up/layout.js';
import type { ProcessLayout, PlanReply, PlanRequest } from '../up/planner.js';
import type { OwnServer } from './server-process.js';
import type { Launch } from './supervised.js';
import { tether } from './tether.js';

const STORAGE_GRACE_MS = 5000;
const DRAIN_GRACE_MS = 10_000;
/** Syncs block a thread each, and Node's default is four. */
const DISK_THREADS = '16';
/** No child shares our own output, which may be full or blocked. */
const STDIO = ['ignore', 'pipe', 'pipe', 'ipc'] satisfies StdioOptions;

const program = (name: string): string => fileURLToPath(new URL(`../up/${name}`, import.meta.url));

export const isStorage = (slot: Slot): boolean => slot.roles.includes('storage');

export function askPlanner(request: PlanRequest): Promise<ProcessLayout> {
  return new Promise((resolve, reject) => {
    const child = fork(program('planner.js'), { stdio: STDIO });
    relayLog(child);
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

export function workerLaunch(root: string, slot: Slot, server: OwnServer | undefined): Launch {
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
        exec: program('worker.js'),
        args: [slot.name],
        stdio: [...STDIO],
      });
      const ownServer = server ? 'yes' : '';
      const worker = cluster.fork({
        ...threads,
        APUS_DIR: root,
        APUS_SLOT: JSON.stringify(slot),
        APUS_OWN_SERVER: ownServer,
      });
      relayLog(worker.process);
      server?.listenTo(worker);
      // Its end is reported by its process.
      worker.on('error', () => {}).on('message', (message) => message === 'ready' && ready());
      return worker.process;
    },
  };
}
