import { setFlagsFromString } from 'node:v8';

/**
 * For a process that moves object bytes. V8 counts Buffers against a limit that it sets just above a small heap,
 * and so would run a full collection every few megabytes, where a scavenge frees the same Buffers.
 */
export function tuneHeap(): void {
  setFlagsFromString('--heap-growing-percent=200');
  // Little survives a scavenge here, so waking helper threads costs more than they save.
  setFlagsFromString('--no-parallel-scavenge');
  // The time is spread over thousands of small functions. Inlining as much as V8 likes costs more to compile than it saves.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=180');
  // What survived while code was cold would be made in the old generation ever after, and keep its request alive.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // After a busy spell one collection gives the memory back, and two more would be most of what idling costs.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--memory-reducer-single-gc');
  // Small buffers are cut from this. Each refill is an allocation that the collector must track.
  Buffer.poolSize = 64 * 1024;
}
