import { packedFilesOf } from '../../parts/packed-entries.js';
import type { Copy } from '../object-on-disks.js';
import type { Scenario } from '../scenario.js';

/**
 * Changes a copy's bytes behind the store's back, and says whether it could. A packed copy keeps its length, and is left
 * alone while it is in the journal, whose damage is the fault `pack lost`.
 */
export function rotCopy(
  { rotten }: Scenario,
  { medium, path, node, key, isPacked }: Copy,
  change: (bytes: Buffer) => Buffer | void,
): boolean {
  if (!isPacked) {
    if (medium.find(path) !== node) return false;
    medium.damage(path, change);
    rotten.add(node);
    return true;
  }
  const { place } = packedFilesOf(medium, key).find((file) => file.node === node) ?? {};
  if (!place) return false;
  const copy = Buffer.from(node.bytes);
  const changed = Buffer.concat([change(copy) ?? copy], copy.length);
  medium.damage(place.path, (bytes) => bytes.set(changed, place.offset));
  for (const file of packedFilesOf(medium, key))
    if (file.place?.offset === place.offset) rotten.add(file.node);
  return true;
}
