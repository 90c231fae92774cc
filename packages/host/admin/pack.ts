// Runs `apus pack` against a running store, with a progress bar.
import { PACKING } from '#settings';
import { plural } from '#tracing/words';
import {
  packDevices,
  type PackResult,
  purgeDevices,
  type UnfinishedDevice,
} from '../../../services/lifecycle/index.js';
import { UsageError } from '../errors.js';
import { withStore } from '../store/session.js';
import { withProgress } from '../terminal/progress.js';
import { formatBytes } from '../terminal/table.js';
import { requireStoreFeature } from './level.js';

export type { UnfinishedDevice };

export interface StorePacking extends PackResult {
  /** The names of the policies that have turned packing off. */
  skippedPolicies: string[];
}

export async function packStore(
  folder: string,
  objectsPerSecond: number,
  signal: AbortSignal,
): Promise<StorePacking> {
  // A raise cannot be undone, so the level is left alone if the store is stopped or has nothing that may be packed.
  const skippedPolicies = await withStore(folder, async ({ settings: { topology } }) => {
    const skipped = topology.policies.filter(({ packs }) => packs === false);
    if (skipped.length === topology.policies.length)
      throw new UsageError(
        'Every policy has `pack_small_objects = no` in swift.conf, so nothing may be packed.',
      );
    return skipped.map(({ name }) => name);
  });
  await requireStoreFeature(folder, PACKING);
  const result = await withStore(folder, ({ context }) =>
    withProgress('Packing', (bar) =>
      packDevices(context, objectsPerSecond, {
        signal,
        onProgress: (done, { packed, bytes }) =>
          bar.update(done, `${plural(packed, 'folder')} packed, ${formatBytes(bytes)}`),
      }),
    ),
  );
  return { ...result, skippedPolicies };
}

export function purgeStore(
  folder: string,
  mibPerSecond: number,
  signal: AbortSignal,
): Promise<UnfinishedDevice[]> {
  return withStore(folder, ({ context }) =>
    withProgress('Purging', (bar) =>
      purgeDevices(context, mibPerSecond, { signal, onProgress: (done) => bar.update(done, '') }),
    ),
  );
}
