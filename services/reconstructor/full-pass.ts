// The pass that `apus repair` runs. The command takes the census, and the running reconstructors do the jobs.
import { type ActorContext, StoreError } from '#protocol';
import { askReconstructors, Scan } from '#repair';
import type { Tuning } from '#settings';
import { type PassOptions, type PassResult, runPass } from './pass.js';
import { JobQueue } from './queue.js';

export interface FullPassOptions extends Pick<PassOptions, 'signal' | 'onProgress'> {
  /** Is told how many partitions there are to read again, summed over the devices. */
  onRelist?: (progress: { total: number; left: number }) => void;
}

const RELIST_STEP_MS = 1000;
/** One step reads at least one whole partition, however large. */
const RELIST_TIMEOUT_MS = 600_000;

/** Has every device read all its folders again, believing no cache, and then repairs all that can be repaired. */
export async function fullPass(
  context: ActorContext,
  { reclaimSeconds }: Pick<Tuning, 'reclaimSeconds'>,
  { onRelist, ...options }: FullPassOptions = {},
): Promise<PassResult> {
  if (context.directory.members('reconstructor').length === 0)
    throw new StoreError('unreachable', 'the role reconstructor');
  const scan = new Scan(context, { reclaimSeconds, timeoutMs: RELIST_TIMEOUT_MS });
  const began = context.clock.elapsed();
  const counts = new Map<string, { total: number; left: number }>();
  const sum = (field: 'total' | 'left'): number =>
    [...counts.values()].reduce((all, count) => all + count[field], 0);
  await Promise.all(
    scan.devices.map(async (device) => {
      let olderThanMs = 0;
      while (!options.signal?.aborted) {
        const reply = await scan.ask(device, 'repair.relist', { olderThanMs, budgetMs: RELIST_STEP_MS });
        counts.set(device.id, reply ?? { total: 0, left: 0 });
        onRelist?.({ total: sum('total'), left: sum('left') });
        if (!reply?.left) return;
        olderThanMs = Math.ceil(context.clock.elapsed() - began);
      }
    }),
  );
  return runPass(context, {
    ...options,
    queue: new JobQueue(context),
    scanOptions: async () => ({
      reclaimSeconds,
      overdue: (await askReconstructors(context)).flatMap(({ overdue }) => overdue),
    }),
  });
}
