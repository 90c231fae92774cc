// How the supervisor starts its Node children: the short-lived planner, and the workers that run the actors.
import { fork, type StdioOptions } from 'node:child_process';
import cluster from 'node:cluster';
import { fileURLToPath } from 'node:url';
import { UsageError } from '../errors.js';
import { forwardLog } from '../log.js';
import type { WorkerSpec } from '../up/worker-specs.js';
import type { ProcessLayout, PlanReply, PlanRequest } from '../up/planner.js';
import type { OwnServer } from './server-process.js';
import type { Launch } from './supervised.js';
import { killWithParent } from './kill-with-parent.js';

const STORAGE_GRACE_MS = 5000;
const DRAIN_GRACE_MS = 10_000;
/** Each sync blocks a thread of libuv's pool, which has only four by default. */
const DISK_THREADS = '16';
/** No child shares our own output, which may be full or blocked. */
const STDIO = ['ignore', 'pipe', 'pipe', 'ipc'] satisfies StdioOptions;

const program = (name: string): string => fileURLToPath(new URL(`../up/${name}`, import.meta.url));

export const isStorage = (spec: WorkerSpec): boolean => spec.roles.includes('storage');

export function askPlanner(request: PlanRequest): Promise<ProcessLayout> {
  return new Promise((resolve, reject) => {
    const child = fork(program('planner.js'), { stdio: STDIO });
    forwardLog(child);
    killWithParent(child);
    child.on('message', (reply: PlanReply) =>
      'plan' in reply ? resolve(reply.plan) : reject(new UsageError(reply.problem)),
    );
    child
      .on('error', reject)
      .on('close', (code, signal) => reject(new Error(`Preparing the store ended with ${signal ?? code}.`)));
    child.send(request);
  });
}

export function workerLaunch(root: string, spec: WorkerSpec, server: OwnServer | undefined): Launch {
  const threads = isStorage(spec)
    ? { UV_THREADPOOL_SIZE: process.env.UV_THREADPOOL_SIZE ?? DISK_THREADS }
    : {};
  return {
    name: spec.name,
    graceMs: isStorage(spec) ? STORAGE_GRACE_MS : DRAIN_GRACE_MS,
    spawn(ready) {
      // Proxies share one listening socket and accept for themselves, so no request passes through here.
      cluster.schedulingPolicy = cluster.SCHED_NONE;
      cluster.setupPrimary({
        exec: program('worker.js'),
        args: [spec.name],
        stdio: [...STDIO],
      });
      const ownServer = server ? 'yes' : '';
      const worker = cluster.fork({
        ...threads,
        APUS_DIR: root,
        APUS_WORKER: JSON.stringify(spec),
        APUS_OWN_SERVER: ownServer,
      });
      forwardLog(worker.process);
      server?.listenTo(worker);
      // Errors can be ignored here, since the end of the worker is reported by its process's exit.
      worker.on('error', () => {}).on('message', (message) => message === 'ready' && ready());
      return worker.process;
    },
  };
}
