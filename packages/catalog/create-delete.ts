// How containers and accounts are created, and containers deleted, when requests race and no replica leads. A container
// that has an acknowledged row is never deleted.
import { containerPathOf, type ListingHeader, type ListingKey, StoreError, successorOf } from '#protocol';
import { containerInfo, updated, opened, versionAfter, withMetadata } from './headers.js';
import { exists, sumOf } from './merge/index.js';
import { mergedHeader, type Replicas } from './replicas.js';
import type { ContainerInfo, NewContainer } from './types.js';

export function existing(key: ListingKey, header: ListingHeader): ListingHeader {
  if (!exists(header)) throw new StoreError('no-container', containerPathOf(key));
  return header;
}

function otherPolicy(key: ListingKey): StoreError {
  return new StoreError('conflict', `${containerPathOf(key)} has another storage policy`);
}

/** Makes a container or account, or changes its metadata. Says whether it is new. */
export async function create(replicas: Replicas, settings: NewContainer): Promise<boolean> {
  const { context, key } = replicas;
  const { header } = await replicas.read();
  const isNew = !exists(header);
  const refuses = ({ placement }: ListingHeader): boolean =>
    settings.policy !== undefined && settings.policy !== placement.policy;
  if (!isNew && refuses(header)) throw otherPolicy(key);

  const version = versionAfter(context, header);
  const policy = settings.policy ?? context.topology.current.defaultPolicy.index;
  const base = isNew ? opened(header, version, policy) : header;
  const metadata = { ...settings.metadata, ...(isNew && settings.initialMetadata) };
  const answers = await replicas.write({
    header: withMetadata(base, metadata, version, settings.check),
  });
  if (!isNew) return false;

  // Another creation got in between, and may hold objects by now: its policy must stand.
  const rival = answers
    .map(({ before }) => before)
    .find((one) => exists(one) && one.life.version > header.life.version && one.placement.policy !== policy);
  if (!rival) return true;
  const merged = mergedHeader(answers);
  const placement = { ...rival.placement, epoch: versionAfter(context, merged) };
  await replicas.write({ header: updated(merged, { placement }) });
  if (refuses(rival)) throw otherPolicy(key);
  return false;
}

/** Calls off a DELETE, whether it is under way or done. */
export async function reopen(replicas: Replicas, header: ListingHeader): Promise<void> {
  // The version must be later than that of the deletion which a `closing` header may still turn into.
  const version = versionAfter(replicas.context, header);
  const placement =
    header.life.state === 'deleted' ? { ...header.placement, epoch: version } : header.placement;
  await replicas.write({ header: updated(header, { life: { version, state: 'open' }, placement }) });
}

/**
 * Deletes an empty container. A majority first stops taking rows. That majority shares a replica with the one that took
 * any acknowledged row, so if it has no rows, there are none and none can come.
 */
export async function remove(
  replicas: Replicas,
  whileClosed?: (info: ContainerInfo) => Promise<void>,
): Promise<void> {
  const { context, key } = replicas;
  const notEmpty = new StoreError('not-empty', containerPathOf(key));
  const before = await replicas.list({ limit: 0 });
  existing(key, before.header);
  if (sumOf(before.totals).rows > 0) throw notEmpty;

  const version = versionAfter(context, before.header);
  await replicas.write({ header: updated(before.header, { life: { version, state: 'closing' } }) });
  const { header, totals } = await replicas.list({ limit: 0 }, ({ life }) => life.version >= version);
  existing(key, header);
  if (header.life.state === 'open') throw notEmpty;
  try {
    if (sumOf(totals).rows > 0) throw notEmpty;
    await whileClosed?.(containerInfo(header));
  } catch (error) {
    await reopen(replicas, header);
    throw error;
  }

  const deleted = successorOf(version);
  const answers = await replicas.write({
    header: updated(header, { life: { version: deleted, state: 'deleted' } }),
  });
  const { life } = mergedHeader(answers);
  // A later DELETE is under way, and has not decided yet.
  if (life.state === 'closing') throw new StoreError('contended', containerPathOf(key));
  if (life.state === 'open') throw notEmpty;
}
