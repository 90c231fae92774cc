// Shows a bucket's lifecycle rules and what they would delete, and has them carried out at once.
import type { ContainerName } from '#catalog';
import { readSettings } from '#gateway';
import { type LifecycleRule, parseStoredRules } from '#lifecycle';
import { backgroundTxn } from '#protocol';
import {
  type DueItem,
  lifecycleRateOf,
  type PassPosition,
  type PassTally,
  previewPass,
  readLifecyclePosition,
  requestPass,
} from '../../../services/lifecycle/index.js';
import { UsageError } from '../errors.js';
import { openClients } from '../store/clients.js';
import type { StoreSession } from '../store/session.js';
import { printable } from '../terminal/table.js';
import { bucketNamed } from './buckets.js';

export type { DueItem, PassPosition, PassTally };

export interface BucketLifecycle {
  bucket: ContainerName;
  rules: LifecycleRule[];
  /** The latest pass, which may be under way. */
  lastPass: PassPosition | undefined;
  preview(at: number, show: (item: DueItem & { locked: boolean }) => void): Promise<PassTally>;
  runPass(onObstacle: (obstacle: string) => void): Promise<PassTally>;
}

export async function openLifecycle(
  { context, settings }: StoreSession,
  text: string,
): Promise<BucketLifecycle> {
  const { catalog, gateway } = await openClients(context);
  const bucket = await bucketNamed(catalog, text);
  const title = printable(`${bucket.account}/${bucket.container}`);
  const caller = gateway.storeCaller(backgroundTxn(context.random));
  const { lifecycle, versioning } = await readSettings(caller, 'apus:Maintain', bucket);
  const rules = parseStoredRules(lifecycle);
  if (!rules)
    throw new UsageError(`This release cannot read the lifecycle rules of ${title}, and applies none.`);
  const hasPasses = (lifecycle ?? versioning) !== undefined;
  return {
    bucket,
    rules,
    lastPass: hasPasses ? await readLifecyclePosition(caller, bucket) : undefined,
    preview: (at, show) => previewPass(context, gateway, bucket, { at, show }),
    async runPass(onObstacle) {
      if (!hasPasses) throw new UsageError(`${title} has no lifecycle rules.`);
      if (lifecycleRateOf(settings.tuning) === 0)
        throw new UsageError(
          'Lifecycle is paused. Resume it with `apus tune lifecycleDeletesPerSecond=default`.',
        );
      return requestPass(context, gateway, bucket, onObstacle);
    },
  };
}
