// A dynamic manifest is read with its reader's rights. So whoever could store one that points at objects out of their own
// reach would get those objects from any application that serves the manifest for them.
import type { Right } from '#auth';
import type { Metadata } from '#protocol';
import type { GatewayCaller } from './caller.js';
import { parseDynamicManifest } from './dynamic-listing.js';
import { DYNAMIC_MANIFEST } from './object-headers.js';

/**
 * Throws unless a writer under a policy may list and read all that these headers make a segment. `right` is the one to
 * write the manifest. As in Swift, a writer whom no policy binds needs no right to the segments.
 */
export async function authorizeSegments(
  caller: GatewayCaller,
  right: Right | undefined,
  account: string,
  headers: Metadata,
): Promise<void> {
  const manifest = headers[DYNAMIC_MANIFEST];
  const source = right === 'limited' && manifest !== undefined && parseDynamicManifest(manifest);
  if (!source) return;
  const { container, prefix } = source;
  await caller.authorize('s3:ListBucket', { account, container }, { listing: { prefix } });
  await caller.authorize('s3:GetObject', { account, container, object: prefix }, { isPrefix: true });
}
