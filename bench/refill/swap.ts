import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { archiveFiles, packedArchives, packedBytes } from './archives.js';
import type { BenchStore } from './store.js';

export interface Result {
  archives: number;
  seconds: number;
  cpuSeconds: number;
  idleMib: number;
  peakMib: number;
}

const LOOK_MS = 100;
/** Reading the packs takes the processor from the store, so it waits until they have nearly their old size. */
const NEARLY_FULL = 0.9;
const MAX_PEER_PASSES = 10;

/** Empties the disk. `isFull` tells whether it has all its archives again. */
function swapDisk({ dir }: BenchStore): { count: number; isFull: () => boolean; discard: () => void } {
  const disk = fs
    .readdirSync(dir)
    .map((parent) => `${dir}/${parent}/d1`)
    .find((folder) => fs.existsSync(folder));
  if (!disk) throw new Error(`there is no disk d1 in ${dir}`);
  const [files, packed, bytes] = [archiveFiles(disk), packedArchives(disk), packedBytes(disk)];
  const count = files.length + packed.length;
  if (count === 0) throw new Error(`${disk} has no archives`);
  const hasPacked = (): boolean => {
    if (packedBytes(disk) < NEARLY_FULL * bytes) return false;
    const found = new Set(packedArchives(disk));
    return packed.every((path) => found.has(path));
  };
  const isFull = (): boolean => {
    while (files.length > 0 && fs.existsSync(`${disk}/${files.at(-1)!}`)) files.pop();
    if (packed.length > 0 && hasPacked()) packed.length = 0;
    return files.length + packed.length === 0;
  };
  const old = fs.mkdtempSync(`${dir}.old-`);
  fs.renameSync(disk, `${old}/d1`);
  fs.mkdirSync(disk);
  return { count, isFull, discard: () => fs.rmSync(old, { recursive: true }) };
}

/** Swaps a disk for an empty one, and waits until it is full again. `repair` is a peer's command. */
export async function refill(store: BenchStore, repair: string | undefined): Promise<Result> {
  const idleMib = store.residentMib;
  const { count, isFull, discard } = swapDisk(store);
  const [began, cpuBefore] = [performance.now(), store.cpuSeconds];
  const repairing = (async (): Promise<void> => {
    for (let passes = 0; repair && !isFull(); passes++) {
      if (passes === MAX_PEER_PASSES) throw new Error(`the disk is not full after ${passes} passes`);
      await store.run(repair);
    }
  })();
  let peakMib = idleMib;
  for (; !isFull(); await sleep(LOOK_MS)) peakMib = Math.max(peakMib, store.residentMib);
  const seconds = (performance.now() - began) / 1000;
  await repairing;
  const cpuSeconds = store.cpuSeconds - cpuBefore;
  discard();
  return { archives: count, seconds, cpuSeconds, idleMib, peakMib };
}
