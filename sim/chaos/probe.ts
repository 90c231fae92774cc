// Chaos loads this into its processes with `node --import`. On SIGUSR2 it prints what a full collection leaves.
import { setImmediate as turn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let collect: (() => void) | undefined;

async function weigh(): Promise<void> {
  setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as () => void;
  collect();
  // Buffers are freed behind the collection that found them dead.
  await turn();
  collect();
  const { heapUsed, external } = process.memoryUsage();
  process.stderr.write(`live bytes ${heapUsed} ${external}\n`);
}

process.on('SIGUSR2', () => void weigh());
