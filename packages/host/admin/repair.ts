// Has the reconstructors make a full repair pass now, and every device sync its listings, with progress bars.
import { gatherHealth, type Health, Scan } from '#repair';
import { sleep } from '#runtime';
import { plural } from '#tracing/words';
import { fullPass } from '../../../services/reconstructor/index.js';
import { UsageError } from '../errors.js';
import type { StoreSession } from '../store/session.js';
import { type Progress, withProgress } from '../terminal/progress.js';

const RECONSTRUCTOR_TIMEOUT_MS = 5000;
const POLL_MS = 100;
const SYNC_TIMEOUT_MS = 3_600_000;
const HEALTH_BUDGET_MS = 10_000;

async function awaitReconstructor({ context }: StoreSession): Promise<void> {
  for (let waited = 0; context.directory.members('reconstructor').length === 0; waited += POLL_MS) {
    if (waited >= RECONSTRUCTOR_TIMEOUT_MS)
      throw new UsageError('No reconstructor is running. Start one with `apus run reconstructor`.');
    await sleep(context.clock, POLL_MS);
  }
}

async function syncListings({ context, settings }: StoreSession, progress: Progress): Promise<void> {
  const scan = new Scan(context, { ...settings.tuning, timeoutMs: SYNC_TIMEOUT_MS });
  let done = 0;
  await Promise.all(
    scan.devices.map(async (device) => {
      await scan.ask(device, 'catalog.sync', {});
      progress.update(++done / scan.devices.length, plural(done, 'device'));
    }),
  );
}

/** Gives the number of objects that were repaired, and the store's health afterwards. */
export async function repairStore(session: StoreSession): Promise<{ mended: number; health: Health }> {
  const { context, settings } = session;
  await awaitReconstructor(session);
  const { mended } = await withProgress('Repair', (bar) =>
    fullPass(context, settings.tuning, {
      onRelist: ({ total, left }) =>
        bar.update(total ? 1 - left / total : 1, `${plural(left, 'partition')} to read`),
      onProgress: ({ mended: done, left }) =>
        bar.update(left ? done / (done + left) : 1, `${plural(done, 'object')} repaired, ${left} to go`),
    }),
  );
  await withProgress('Listings', (bar) => syncListings(session, bar));
  const health = await gatherHealth(context, { ...settings.tuning, budgetMs: HEALTH_BUDGET_MS });
  return { mended, health };
}
