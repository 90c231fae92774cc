// Times one `apus audit`, which scrubs every disk at full speed and compares the disks with the listings both ways.
import { z } from 'zod';
import type { BenchStore } from './store.js';
import type { Result } from './swap.js';

const LOOK_MS = 250;

const Report = z.object({ files: z.number().positive(), skipped: z.array(z.unknown()).length(0) });

/** `command` prints the audit's report as JSON. The time includes the command's start. */
export async function scrub(store: BenchStore, command: string): Promise<Result> {
  const idleMib = store.residentMib;
  let peakMib = idleMib;
  const looking = setInterval(() => (peakMib = Math.max(peakMib, store.residentMib)), LOOK_MS);
  const [began, cpuBefore] = [performance.now(), store.cpuSeconds];
  const output = await store.run(command).finally(() => clearInterval(looking));
  const seconds = (performance.now() - began) / 1000;
  const { files } = Report.parse(JSON.parse(output));
  return { archives: files, seconds, cpuSeconds: store.cpuSeconds - cpuBefore, idleMib, peakMib };
}
