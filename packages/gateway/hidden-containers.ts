import { type Catalog, type ContainerName, hiddenContainerOf, type HiddenKind } from '#catalog';
import { containerPathOf, isFault, StoreError } from '#protocol';
import { unlessMissing } from './missing.js';

/** Makes one of a bucket's hidden containers, and has it follow the bucket's policy. Throws `no-container`. */
export async function prepareHidden(
  { catalog, txn }: { catalog: Catalog; txn: string },
  kind: HiddenKind,
  name: ContainerName,
): Promise<void> {
  const container = hiddenContainerOf(kind, name);
  const [bucket, found] = await Promise.all([
    catalog.container(txn, name, { fresh: true }),
    unlessMissing(catalog.lookUpContainer(txn, container, { fresh: true })),
  ]);
  if (found?.isHalfMade) throw new StoreError('unavailable', `the ${kind} of ${containerPathOf(name)}`);
  const own = found?.info;
  const { policy } = bucket;
  if (!own) await catalog.putContainer(txn, container, { policy, metadata: {} });
  else if (own.policy !== policy && !own.migration && !bucket.migration) {
    // The container is left from an earlier bucket of this name. Writes switch once every proxy reads both policies.
    const announced = { policy: own.policy, migration: { from: own.policy, to: policy } };
    await catalog.setPolicy(txn, container, announced, own.epoch).catch((error: unknown) => {
      if (!isFault(error, 'conflict')) throw error;
    });
  }
}
