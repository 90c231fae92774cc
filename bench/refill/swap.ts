import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BenchStore } from './store.js';

export interface Result {
  archives: number;
  seconds: number;
  cpuSeconds: number;
  idleMib: number;
  peakMib: number;
}

const LOOK_MS = 100;
const MAX_PEER_PASSES = 10;

/** Empties the disk, and gives the archives that it had. */
function swapDisk({ dir }: BenchStore): { archives: string[]; discard: () => void } {
  const disk = fs
    .readdirSync(dir)
    .map((parent) => `${dir}/${parent}/d1`)
    .find((folder) => fs.existsSync(folder));
  if (!disk) throw new Error(`there is no disk d1 in ${dir}`);
  const names = fs.readdirSync(`${disk}/objects`, { recursive: true, encoding: 'utf8' });
  const old = fs.mkdtempSync(`${dir}.old-`);
  fs.renameSync(disk, `${old}/d1`);
  fs.mkdirSync(disk);
  return {
    archives: names.filter((name) => name.endsWith('#d.data')).map((name) => `${disk}/objects/${name}`),
    discard: () => fs.rmSync(old, { recursive: true }),
  };
}

/** Swaps a disk for an empty one, and waits until it is full again. `repair` is a peer's command. */
export async function refill(store: BenchStore, repair: string | undefined): Promise<Result> {
  const idleMib = store.residentMib;
  const { archives, discard } = swapDisk(store);
  const [began, cpuBefore, count] = [performance.now(), store.cpuSeconds, archives.length];
  const isFull = (): boolean => {
    while (archives.length > 0 && fs.existsSync(archives.at(-1)!)) archives.pop();
    return archives.length === 0;
  };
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
