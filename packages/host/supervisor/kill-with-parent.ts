import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';

/**
 * Kills `child` when this process ends, even by kill -9, and even if the child is frozen. A shell waits on a pipe from
 * us: a line means that the child has exited, and the end of the pipe means that we have.
 */
export function killWithParent(child: ChildProcess): void {
  if (child.pid === undefined) return;
  const script = 'trap "" INT TERM HUP; read -r _ || kill -9 "$1"';
  const watcher = spawn('/bin/sh', ['-c', script, 'apus-tether', String(child.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  // Without its watcher the child still runs; it only loses this protection.
  watcher.on('error', () => {}).unref();
  (watcher.stdin as Socket).on('error', () => {}).unref();
  child.once('exit', () => watcher.stdin.end('\n'));
}
