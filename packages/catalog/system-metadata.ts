// Writes metadata that the store keeps in a header for itself.
import { latest, type ListingHeader } from '#protocol';
import { updated, versionAfter } from './headers.js';
import { exists } from './merge/index.js';
import { mergedHeader, type Replicas } from './replicas.js';

/** Each of a bucket's settings is an item with this prefix. The gateway keeps them. */
export const SETTING_PREFIX = 'x-container-sysmeta-setting-';

/** The time at which an auditor found that the header may lack settings which the bucket's settings object has. */
export const SETTINGS_DOUBTED = 'x-container-sysmeta-settings-doubted';

/**
 * Stores items under versions that the caller has chosen, whatever the container's state. The caller limits their size,
 * so that clients' metadata cannot crowd them out. Gives the header that the majority has afterwards.
 */
export async function mergeMetadata(
  replicas: Replicas,
  header: ListingHeader,
  metadata: ListingHeader['metadata'],
): Promise<ListingHeader> {
  const modified = latest(metadata.map(([, , version]) => version));
  return mergedHeader(await replicas.write({ header: updated(header, { metadata, modified }) }));
}

/** Makes the gateway read a bucket's settings back from their object before it relies on them again. */
export async function doubtSettings(bucket: Replicas): Promise<void> {
  const { header } = await bucket.read();
  if (!exists(header)) return;
  const version = versionAfter(bucket.context, header);
  await mergeMetadata(bucket, header, [[SETTINGS_DOUBTED, version, version]]);
  bucket.context.peer.announce('catalog.changed', bucket.key);
}
