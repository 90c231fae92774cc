import type { Command } from 'commander';
import { UsageError } from '#host';
import { type StoreSession, withStore } from '#host/store';
import { type Progress, withProgress } from '#host/terminal';
import { gatherHealth, Scan } from '#repair';
import { sleep } from '#runtime';
import { plural } from '#tracing/words';
import { fullPass } from '../../services/reconstructor/index.js';
import { type DirOption, storeCommand } from '../options.js';

const RECONSTRUCTOR_PATIENCE_MS = 5000;
const POLL_MS = 100;
const SYNC_TIMEOUT_MS = 3_600_000;
const HEALTH_BUDGET_MS = 10_000;

async function awaitReconstructor({ context }: StoreSession): Promise<void> {
  for (let waited = 0; context.directory.members('reconstructor').length === 0; waited += POLL_MS) {
    if (waited >= RECONSTRUCTOR_PATIENCE_MS)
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

async function repair(session: StoreSession): Promise<void> {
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
  const { summary, repair: rest } = await gatherHealth(context, {
    ...settings.tuning,
    budgetMs: HEALTH_BUDGET_MS,
  });
  console.log(`Repaired ${plural(mended, 'object')}.\n${summary}`);
  if (rest.left > 0) console.log(`Repair goes on with ${plural(rest.left, 'object')}.`);
  if (rest.lastFailure) console.log(`Last failure: ${rest.lastFailure}`);
}

export function repairCommand(): Command {
  return storeCommand('repair', 'read every folder again, and repair all that can be repaired now').action(
    ({ dir }: DirOption) => withStore(dir, repair),
  );
}
