// Chaos loads this into its processes with `node --import`. On SIGUSR2 it prints what a full collection leaves,
// and on SIGWINCH it cuts the connections that the process has accepted: in a storage process, its direct links.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let collect: (() => void) | undefined;

async function sampleHeap(): Promise<void> {
  setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as () => void;
  collect();
  // Buffers are freed behind the collection that found them dead.
  await turn();
  collect();
  const { heapUsed, external } = process.memoryUsage();
  process.stderr.write(`live bytes ${heapUsed} ${external}\n`);
}

process.on('SIGUSR2', () => void sampleHeap());

const accepted = new Set<Socket>();

subscribe('net.server.socket', (message) => {
  const { socket } = message as { socket: Socket };
  accepted.add(socket.once('close', () => accepted.delete(socket)));
});

process.on('SIGWINCH', () => {
  process.stderr.write(`cut ${accepted.size} links\n`);
  for (const socket of accepted) socket.destroy();
});
