// Runs a restore in the operator's command, which also publishes the events of its writes.
import { unlessFault } from '#catalog';
import { EventPublisher, publishObjectEvents } from '#events';
import { readSettings, eventAttributesOf } from '#gateway';
import { backgroundTxn } from '#protocol';
import { plural } from '#tracing/words';
import {
  checkRestore,
  countKeys,
  type RestoredKey,
  type RestoreDoubt,
  restoreKeys,
  type RestoreRequest,
  type RestoreResult,
} from '#restore';
import { openClients } from '../store/clients.js';
import type { StoreSession } from '../store/session.js';
import { withProgress } from '../terminal/progress.js';
import { formatBytes } from '../terminal/table.js';
import { placeNamed } from './buckets.js';

export type { RestoredKey, RestoreDoubt, RestoreResult };

export interface BucketRestore {
  request: RestoreRequest;
  /** Whether the bucket has lifecycle rules now, which may have removed versions. */
  hasRules: boolean;
  /** The bar is drawn on standard error, so on a terminal it does not go with a `report` that prints. */
  run(report: (item: RestoredKey) => void, options: { withBar: boolean }): Promise<RestoreResult>;
}

/** `place` is `BUCKET[/PREFIX]`. It throws if the restore must not begin. */
export async function prepareRestore(
  { context, bus }: StoreSession,
  place: string,
  wanted: Pick<RestoreRequest, 'to' | 'dryRun' | 'signal'>,
): Promise<BucketRestore> {
  const { catalog, gateway } = await openClients(context);
  const request = { ...wanted, ...(await placeNamed(catalog, place)) };
  const caller = gateway.storeCaller(backgroundTxn(context.random));
  await checkRestore(caller, request, context.clock.now());
  const { lifecycle } = await readSettings(caller, 'apus:Maintain', request.bucket);

  const runWithBar = (report: (item: RestoredKey) => void): Promise<RestoreResult> =>
    withProgress('Restoring', async (bar) => {
      bar.update(0, 'counting the keys');
      // A listing that fails part of the way still lets the restore do the keys before that.
      const total = (await unlessFault(countKeys(caller, request))) ?? Infinity;
      let [checked, bytes] = [0, 0];
      return restoreKeys(caller, request, (item) => {
        if (item.outcome === 'restored') bytes += item.source?.size ?? 0;
        bar.update(Math.min(1, ++checked / total), `${plural(checked, 'key')}, ${formatBytes(bytes)} copied`);
        report(item);
      });
    });
  return {
    request,
    hasRules: lifecycle !== undefined,
    async run(report, { withBar }) {
      const work = (): Promise<RestoreResult> =>
        withBar ? runWithBar(report) : restoreKeys(caller, request, report);
      if (request.dryRun) return work();
      const events = new EventPublisher(context, bus.connection);
      publishObjectEvents(gateway, events, eventAttributesOf);
      return work().finally(() => events.stop());
    },
  };
}
